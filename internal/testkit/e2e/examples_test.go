package e2e

import (
	"maps"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/cli"
	"github.com/tidemark-backup/tidemark/internal/source/all"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// beyondATest matches the examples that name a server, that need LVM, FUSE, a keyboard, the whole
// disk or an unreadable file, that stay up, or that name their own settings. Each command has tests of its own.
var beyondATest = regexp.MustCompile(`repo (init|connect) (s3|azure|sftp) |lvcreate|^tidemark (mount|ui|selftest)\b|update-passphrase|files / |--config|--every|accept .*--file`)

var (
	exampleID   = regexp.MustCompile(`\b(3f9a1c0b7d2e4a65|3f9a1c|3fa9|7be042)\b`)
	exampleTime = regexp.MustCompile(`(--at|diff) (yesterday|3d|2026-03-14|'2026-03-14 09:30')`)
	// examplePath is an absolute path, which the test moves into its own directory.
	examplePath = regexp.MustCompile(`([ =]'?)/(srv|etc|dev|mnt|var|home)\b`)
)

func helpExamples(cmd *cobra.Command) (lines []string) {
	for line := range strings.Lines(strings.ReplaceAll(cmd.Example, "\\\n", "")) {
		line = strings.TrimSpace(line)
		if strings.HasPrefix(line, "tidemark ") && !beyondATest.MatchString(line) {
			lines = append(lines, line)
		}
	}
	// A sample has the first example of each command.
	lines = lines[:testenv.Sample(min(len(lines), 1), len(lines))]
	for _, sub := range cmd.Commands() {
		lines = append(lines, helpExamples(sub)...)
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// furnish makes all that the examples speak of, and returns the id that goes with a word of an example.
func (o *office) furnish() (backups map[string]string) {
	drive, m := o.user.Drive(), o.machine
	other := o.tenant.AddUser("user2@example.test")
	other.Drive().Write("other.txt", "other")
	other.Mailbox()
	o.user.Mailbox().Inbox().Add(graphtest.Mail{Subject: "invoice", From: "former@example.org"})
	o.user.Mailbox().Inbox().Add(graphtest.Mail{
		Subject: "Lease", From: other.UPN(), Body: "The notice period is three months.", Received: time.Date(2026, 3, 2, 9, 0, 0, 0, time.UTC),
		Attachments: []graphtest.Attachment{{Name: "terms.pdf", Data: []byte("terms")}},
	})
	for _, name := range []string{"HR/applicants/cv.txt", "passport.jpg", "finance/plan.xlsx", "budget.xlsx", "old budget.txt"} {
		drive.Write(name, name)
	}
	for _, name := range []string{"finance", "sales", "old", "new"} {
		library := o.tenant.AddSite(name).Drive()
		for _, file := range []string{"contracts/a.docx", "prices.csv", "finance/b.csv"} {
			library.Write(file, file)
		}
	}
	for _, name := range []string{"srv/share/ledger/march.csv", "srv/share/a.xlsx", "srv/old-share/a", "etc/a", "dev/vg0/archive"} {
		m.Write(name, name)
	}
	deleted := o.backUp("onedrive", "--user", o.user.UPN())
	o.backUp("onedrive", "--user", o.user.UPN())
	drive.Delete("old budget.txt")
	o.run("backup", "delete", "--backup", deleted, "--yes").Want(0)
	o.backUp("files", "srv/old-share")
	o.run("run").Want(0)
	o.run("hold", "add", "case-17", "--path", "docs").Want(0)
	erased := erasureOf(o.run("erase", "--user", o.user.UPN(), "--file", "passport.jpg", "--yes", "--json").Want(0))
	backups = map[string]string{
		"lift": erased.Rule.ID, "undelete": deleted, "onedrive": o.backUp("onedrive", "--user", o.user.UPN()), "exchange": o.backUp("exchange", "--user", o.user.UPN()),
		"sharepoint": o.backUp("sharepoint"), "volume": o.backUp("volume", "dev/vg0/archive"), "files": o.backUp("files", "srv/share"),
	}
	for _, source := range slices.Sorted(maps.Keys(fills)) {
		fills[source](o.tenant)
		if backups[source] == "" && slices.Contains(all.Drivers().Names(), source) {
			backups[source] = o.backUp(source)
		}
	}
	return backups
}

func TestTheExamplesOfTheHelpRun(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	backups, m := o.furnish(), o.machine
	settings, err := os.ReadFile(o.config)
	testenv.Check(t, err)
	settings = append(settings, "\n[[copy]]\nname = \"usb\"\ntype = \"filesystem\"\npath = \"usb\"\n"...)
	testenv.Check(t, os.WriteFile(o.config, settings, 0o600))
	o.run("repo", "copy").Want(0)
	places := []string{"repo", "usb"}
	for _, place := range places {
		testenv.Check(t, os.CopyFS(m.Path("pristine/"+place), os.DirFS(m.Path(place))))
	}
	for _, example := range helpExamples(cli.Root()) {
		id := backups["onedrive"]
		for _, word := range strings.Fields(example) {
			if backups[word] != "" {
				id = backups[word]
				break
			}
		}
		line := exampleTime.ReplaceAllString(exampleID.ReplaceAllString(example, id), "$1 now")
		line = strings.ReplaceAll(examplePath.ReplaceAllString(line, "$1./$2"), "sharepoint.com", "sharepoint.test")
		line = strings.Replace(line, "connect filesystem --path ./srv/backups", "connect filesystem --path repo", 1)
		line = strings.Replace(line, "tidemark ", "tidemark --config "+names.Quote(o.config)+" ", 1)
		if example == "tidemark repo take-over" {
			// Without a name, it is for a machine that has opened the copy.
			testenv.Check(t, os.Remove(o.config))
			o.run("repo", "connect", "filesystem", "--path", "usb").Want(0)
		}
		if r := o.paste(line); r.Code != 0 && (r.Code != 3 || !strings.HasPrefix(example, "tidemark status")) {
			t.Errorf("the example %s fails\n%s", example, r)
		}
		testenv.Check(t, os.WriteFile(o.config, settings, 0o600))
		for _, name := range []string{"repo", "usb", "cache", "out", "finance.zip"} {
			testenv.Check(t, os.RemoveAll(m.Path(name)))
		}
		for _, place := range places {
			testenv.Check(t, os.CopyFS(m.Path(place), os.DirFS(m.Path("pristine/"+place))))
		}
	}
}
