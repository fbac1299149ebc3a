package e2e

import (
	"os"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func TestExclusionsThatLeaveNothingAreExplained(t *testing.T) {
	t.Parallel()
	m := testenv.NewMachine(t)
	m.InitLocal()
	m.Write("share/2025/q1.xlsx", "7")
	m.Write("share/2025/q1.tmp", "7")
	settings, err := os.ReadFile(m.Path("tidemark.toml"))
	testenv.Check(t, err)
	exclude := func(patterns string) {
		m.Write("tidemark.toml", string(settings)+"\n[[files]]\npath = 'share'\nexclude = "+patterns+"\n")
	}

	exclude(`["*", "!*.xlsx"]`)
	m.Run("run", "--quiet").Want(0, "this backup is empty", "add !*/ before it")
	m.Run("status").Want(0, "is empty")

	exclude(`["*", "!*/", "!*.xlsx"]`)
	if night := m.OK("run", "--quiet"); night.Stdout+night.Stderr != "" {
		t.Errorf("the advice does not end the warning\n%s", night)
	}
	m.OK("find", "q1.xlsx").Want(0, "2025/q1.xlsx")
}
