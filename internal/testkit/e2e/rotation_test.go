package e2e

import (
	"fmt"
	"os"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/notify"
	"github.com/tidemark-backup/tidemark/internal/service/status"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestARunChecksWhatIsNewAndStatusSaysHowFarTheRestIs(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	// A smaller repository is checked whole each time.
	for i := range 5200 {
		m.Write(fmt.Sprintf("share/%d/%d", i/100, i), fmt.Sprint(i))
	}
	repository, err := os.ReadFile(m.Path("tidemark.toml"))
	testenv.Check(t, err)
	settings := string(repository) + "[[files]]\npath = 'share'\n[verify]\nread_data = 25\n"
	m.Write("tidemark.toml", settings)
	m.OK("run")
	m.Write("share/7/700", "edited")
	m.Run("run").Want(0, "Checked 2 backups", "(the structure of 1 new and 0 older)")
	m.Run("status").Want(0, "0% checked in this round", "; all checked since ", "50% read back in this round")

	m.Write("tidemark.toml", settings+"structure_within = '0'\n")
	var report notify.Report
	m.OK("run", "--json").Decode(&report)
	if v := report.Verification; v.Walked != nil || v.Structure.Percent != 100 || v.Data.Percent != 75 {
		t.Errorf("got %+v", v)
	}
}

func TestACheckThatReadsNothingDoesNotStandInForTheReadBack(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.Write("share/file", "text")
	m.Write("tidemark.toml", "[[files]]\npath = 'share'\n[verify]\nevery = '1d'\nread_data = 50\n")
	m.InitLocal()
	m.OK("repo", "verify")
	m.OK("run")
	m.OK("run")
	m.Run("status").Want(0, "50% read back")
}

func TestACopyInheritsNoRoundOfChecks(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.Write("share/file", "text")
	m.Write("tidemark.toml", "[[files]]\npath = 'share'\n[verify]\nread_data = 100\n[[copy]]\nname = 'usb'\ntype = 'filesystem'\npath = 'usb'\n")
	m.InitLocal()
	testenv.Check(t, os.Mkdir(m.Path("usb"), 0o700))
	m.OK("run")
	m.Run("status").Want(0, "all read back since")
	m.OK("repo", "take-over", "usb", "--yes")
	var state status.Report
	m.Run("status", "--json").Decode(&state)
	if v := state.Verification; v == nil || v.Data != (engine.Round{}) || v.Structure != (engine.Round{}) {
		t.Errorf("got %+v", v)
	}
}
