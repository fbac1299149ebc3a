package e2e

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/cobra"

	"github.com/tidemark-backup/tidemark/internal/cli"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/names"
)

// beyondATest matches the examples that need Amazon, LVM, FUSE, a keyboard, the whole
// disk or an unreadable file, that stay up, or that name their own settings. Each command has tests of its own.
var beyondATest = regexp.MustCompile(` s3 |lvcreate|^tidemark (mount|ui|selftest)\b|update-passphrase|files / |--config|--every|accept .*--file`)

var (
	exampleID   = regexp.MustCompile(`\b(3f9a1c|3fa9|7be042)\b`)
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
	for _, sub := range cmd.Commands() {
		lines = append(lines, helpExamples(sub)...)
	}
	slices.Sort(lines)
	return slices.Compact(lines)
}

// furnish makes all that the examples speak of, and returns a backup of each source.
func (o *office) furnish() (backups map[string]string) {
	drive, m := o.user.Drive(), o.machine
	other := o.tenant.AddUser("user2@example.test")
	other.Drive().Write("other.txt", "other")
	other.Mailbox()
	o.user.Mailbox().Inbox().Add(graphtest.Mail{Subject: "invoice"})
	for _, name := range []string{"finance/plan.xlsx", "budget.xlsx", "old budget.txt"} {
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
	return map[string]string{
		"undelete": deleted, "onedrive": o.backUp("onedrive", "--user", o.user.UPN()), "exchange": o.backUp("exchange", "--user", o.user.UPN()),
		"sharepoint": o.backUp("sharepoint"), "volume": o.backUp("volume", "dev/vg0/archive"), "files": o.backUp("files", "srv/share"),
	}
}

func TestTheExamplesOfTheHelpRun(t *testing.T) {
	t.Parallel()
	o := newOffice(t)
	backups, m := o.furnish(), o.machine
	testenv.Check(t, os.CopyFS(m.Path("pristine"), os.DirFS(m.Path("repo"))))
	settings, err := os.ReadFile(o.config)
	testenv.Check(t, err)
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
		if r := o.paste(line); r.Code != 0 && (r.Code != 3 || !strings.HasPrefix(example, "tidemark status")) {
			t.Errorf("the example %s fails\n%s", example, r)
		}
		testenv.Check(t, os.WriteFile(o.config, settings, 0o600))
		for _, name := range []string{"repo", "cache", "out", "finance.zip"} {
			testenv.Check(t, os.RemoveAll(m.Path(name)))
		}
		testenv.Check(t, os.CopyFS(m.Path("repo"), os.DirFS(m.Path("pristine"))))
	}
}
