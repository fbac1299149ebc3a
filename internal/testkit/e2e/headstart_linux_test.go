package e2e

import (
	"os"
	"runtime"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// The tree is listed while the repository is being opened. Here that waits for its passphrase.
func TestABackupHasEveryEditFromBeforeItsTime(t *testing.T) {
	if runtime.GOMAXPROCS(0) == 1 {
		t.Skip("there is no core to spare for a head start")
	}
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("share/file", "old")
	m.Write("share/below/other", "other")
	for range 2 {
		m.OK("backup", "create", "files", "share")
	}

	// A directory is opened after the files beside it have been looked at.
	watch, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	testenv.Check(t, err)
	opened := os.NewFile(uintptr(watch), "inotify")
	defer opened.Close()
	_, err = unix.InotifyAddWatch(watch, m.Path("share/below"), unix.IN_OPEN)
	testenv.Check(t, err)
	testenv.Check(t, unix.Mkfifo(m.Path("passphrase"), 0o600))
	running := m.Command("backup", "create", "files", "share", "--json")
	running.Env = append(running.Env, "TIDEMARK_PASSPHRASE=", "TIDEMARK_PASSPHRASE_FILE="+m.Path("passphrase"))
	testenv.Check(t, running.Start())
	// A second read of the pipe would wait for ever.
	defer time.AfterFunc(2*time.Minute, func() { _ = running.Process.Kill() }).Stop()
	testenv.Check(t, opened.SetReadDeadline(time.Now().Add(time.Minute)))
	_, watchErr := opened.Read(make([]byte, 4096))

	testenv.Check(t, os.WriteFile(m.Path("share/file"), []byte("edited"), 0o600))
	edited := time.Now()
	testenv.Check(t, os.WriteFile(m.Path("passphrase"), []byte(testenv.Passphrase), 0o600))
	b := running.Result().Backups()[0]
	testenv.Check(t, watchErr)
	if hasEdit := b.Stats.Bytes == int64(len("edited")+len("other")); !hasEdit && b.Started.After(edited) {
		t.Errorf("the backup of %s lacks an edit of %s", b.Started, edited)
	}
}
