package e2e

import (
	"fmt"
	"io"
	"os"
	"path"
	"regexp"
	"strings"
	"sync"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/columns"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
)

// screen is a terminal, and all that has been written to it.
type screen struct {
	device *os.File
	closed chan struct{}
	mu     sync.Mutex
	text   strings.Builder
}

func newScreen(t *testing.T, width uint16) *screen {
	master, err := os.OpenFile("/dev/ptmx", os.O_RDWR|unix.O_NOCTTY, 0)
	if err != nil {
		t.Skipf("no terminal can be made: %v", err)
	}
	t.Cleanup(func() { _ = master.Close() })
	testenv.Check(t, unix.IoctlSetPointerInt(int(master.Fd()), unix.TIOCSPTLCK, 0))
	testenv.Check(t, unix.IoctlSetWinsize(int(master.Fd()), unix.TIOCSWINSZ, &unix.Winsize{Row: 24, Col: width}))
	number, err := unix.IoctlGetInt(int(master.Fd()), unix.TIOCGPTN)
	testenv.Check(t, err)
	s := &screen{closed: make(chan struct{})}
	s.device, err = os.OpenFile(fmt.Sprintf("/dev/pts/%d", number), os.O_RDWR|unix.O_NOCTTY, 0)
	testenv.Check(t, err)
	go func() {
		_, _ = io.Copy(s, master) // It ends with an error when the device is closed.
		close(s.closed)
	}()
	return s
}

func (s *screen) Write(p []byte) (int, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.text.Write(p)
}

func (s *screen) String() string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return strings.ReplaceAll(s.text.String(), "\r", "")
}

func (s *screen) close() string {
	_ = s.device.Close()
	<-s.closed
	return s.String()
}

func onTerminal(t *testing.T, m *testenv.Machine, width uint16, args ...string) string {
	s, running := newScreen(t, width), m.Command(args...)
	running.Stdout = s.device
	testenv.Check(t, running.Start())
	running.Result()
	return s.close()
}

func TestEveryListingFitsTheTerminal(t *testing.T) {
	t.Parallel()
	const (
		address = "maximiliane.mueller-luedenscheidt@subsidiary.example.test"
		file    = "Kundenprojekte 2026/営業部 共有フォルダー/Angebote und Verträge/Rahmenvertrag Müller GmbH (unterschrieben, final).docx"
	)
	tenant, m := driveMachine(t)
	user, site := tenant.AddUser(address), tenant.AddSite("Finance-and-Accounting-Europe-Middle-East-2026")
	user.Drive().Generate(graphtest.Spec{Files: 30, Size: 20})
	user.Drive().Write(file, "draft")
	user.Mailbox().Inbox().Add(graphtest.Mail{From: address, Subject: "AW: WG: Rahmenvertrag – bitte bis Freitag prüfen und unterschrieben zurücksenden"})
	m.Write("tidemark.toml", "[onedrive]\n[exchange]\n"+testenv.ReadDir(t, m.Dir)["tidemark.toml"])
	deleted, before := backUpOne(m, "sharepoint"), backUpOne(m, "sharepoint")
	site.Drive().Write(file, "contract")
	backUpOne(m, "sharepoint", "--name", "before the migration to the new tenant in the spring of next year")
	backUpOne(m, "exchange")
	backUpOne(m, "onedrive")
	encrypt(user.Drive(), "")
	m.Run("backup", "create", "onedrive")
	m.OK("backup", "delete", "--backup", deleted, "--yes")

	squeeze := func(text string) string { return strings.Join(strings.Fields(text), "") }
	for _, c := range []struct {
		args  []string
		shows []string
	}{
		{[]string{"backup", "list"}, []string{address, site.URL(), before, "SUSPICIOUS"}},
		{[]string{"backup", "list", "--deleted"}, []string{site.URL(), deleted}},
		{[]string{"backup", "prune", "--keep-last", "1", "--dry-run"}, []string{address, site.URL(), before, "its alarm has not been cleared"}},
		{[]string{"status"}, []string{address, site.URL()}},
		{[]string{"backup", "details", "--site", site.URL()}, []string{file}},
		{[]string{"backup", "details", "exchange"}, []string{address, "unterschrieben zurücksenden"}},
		{[]string{"diff", before}, []string{file}},
		{[]string{"restore", "sharepoint", "--site", site.URL(), "--dry-run", "--quiet"}, []string{file}},
		{[]string{"rollback", "--alarmed", "--dry-run", "--quiet"}, []string{path.Base(file)}},
		{[]string{"find", "rahmenvertrag"}, []string{address, site.URL(), file}},
		{[]string{"find", "*.locked"}, []string{address, "SUSPICIOUS"}},
		{[]string{"history", "Documents/" + file}, []string{site.URL(), file}},
	} {
		shown := onTerminal(t, m, 80, c.args...)
		for line := range strings.Lines(shown) {
			spans := suggest.Spans(line)
			if c.args[0] == "rollback" && !strings.HasPrefix(line, "  ") {
				continue // A sentence is left to the terminal.
			}
			if columns.Width(line) > 80 && (len(spans) == 0 || strings.Trim(line[:spans[0].Start], " `") != "") {
				t.Errorf("%s has a line of %d columns: %s", c.args, columns.Width(line), line)
			}
		}
		for _, text := range c.shows {
			if !strings.Contains(squeeze(shown), squeeze(text)) {
				t.Errorf("%s has lost %q:\n%s", c.args, text, shown)
			}
		}
	}
	if wide := onTerminal(t, m, 200, "backup", "list", "exchange"); strings.Count(wide, "\n") != 2 {
		t.Errorf("a wide terminal does not get one line for a backup:\n%s", wide)
	}
	// In a pipe, a row is one line, for programs that search the output.
	for args, row := range map[string]string{"backup list": before + " .* " + site.URL() + " +complete", "backup details sharepoint": " B .*" + regexp.QuoteMeta(file)} {
		if piped := m.OK(strings.Fields(args)...); !regexp.MustCompile(row).MatchString(piped.Stdout) {
			t.Errorf("no line is like %s\n%s", row, piped)
		}
	}
	m.OK("backup", "list").Want(0, "  "+address+"  complete")
	m.With("COLUMNS=80").OK("backup", "list").Want(0, "\nonedrive "+address+"\n")
}

func TestProgressShowsTheResourceAtWork(t *testing.T) {
	t.Parallel()
	tenant, m := driveMachine(t)
	driveUsers(tenant, 1, 40)
	_, release := holdDownloads(t, tenant, 10)
	s, running := newScreen(t, 80), m.Command("backup", "create", "onedrive")
	running.Stderr = s.device
	testenv.Check(t, running.Start())
	eventually(t, "the resource and the time left", func() bool {
		return strings.Contains(s.String(), "Backing up user1@example.test") && strings.Contains(s.String(), " left")
	})
	release()
	running.Result().Want(0, "complete")
	s.close()
}
