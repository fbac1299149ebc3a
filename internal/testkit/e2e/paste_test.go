package e2e

import (
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
)

// paster is an admin who reaches the settings only with --config, and pastes the
// commands that tidemark suggests.
type paster struct {
	t *testing.T
	// machine has no settings where tidemark looks by itself. They are in config.
	machine *testenv.Machine
	config  string
	// pasted has each command that has been run.
	pasted []string
}

func newPaster(t *testing.T, m *testenv.Machine) *paster {
	p := &paster{t: t, machine: m.With("TIDEMARK_CONFIG=")}
	for _, variable := range m.Env {
		if path, ok := strings.CutPrefix(variable, "TIDEMARK_CONFIG="); ok {
			p.config = path
		}
	}
	return p
}

// run types a command.
func (p *paster) run(args ...string) testenv.Result {
	p.t.Helper()
	return p.machine.Run(append(args, "--config", p.config)...)
}

// paste runs a line as it stands, through the shell. If tidemark would have asked a
// question on a terminal, the answer is yes.
func (p *paster) paste(line string) testenv.Result {
	p.t.Helper()
	p.pasted = append(p.pasted, line)
	r := p.shell(line)
	if r.Code == 2 && strings.Contains(r.Stderr, "add --yes") {
		return p.shell(line + " --yes")
	}
	return r
}

func (p *paster) shell(line string) testenv.Result {
	p.t.Helper()
	sh, err := exec.LookPath("sh")
	testenv.Check(p.t, err)
	shell := p.machine.With("PATH=" + filepath.Dir(testenv.Binary(p.t)) + string(os.PathListSeparator) + os.Getenv("PATH")).Command()
	shell.Path, shell.Args = sh, []string{"sh", "-c", line}
	testenv.Check(p.t, shell.Start())
	return shell.Result()
}

// pasteAll runs each command that another has suggested, as text or in its JSON, and
// requires that they succeed. It returns them. One that has been run is not run again.
func (p *paster) pasteAll(r testenv.Result) (commands []string) {
	p.t.Helper()
	texts := []string{r.Stdout}
	if json.Valid([]byte(r.Stdout)) {
		texts = nil
		decoder := json.NewDecoder(strings.NewReader(r.Stdout))
		for token, err := decoder.Token(); err == nil; token, err = decoder.Token() {
			if text, ok := token.(string); ok {
				texts = append(texts, text)
			}
		}
	}
	for _, text := range append(texts, r.Stderr) {
		for _, span := range suggest.Spans(text) {
			if command := text[span.Start:span.End]; !slices.Contains(commands, command) {
				commands = append(commands, command)
			}
		}
	}
	if len(commands) == 0 {
		p.t.Errorf("no command is suggested\n%s", r)
	}
	for _, command := range commands {
		if slices.Contains(p.pasted, command) {
			continue
		}
		if pasted := p.paste(command); suggest.For(p.config).Command(command) != command || !succeeded(pasted) {
			p.t.Errorf("a suggested command does not work as it stands\n%s\nit was suggested by\n%s", pasted, r)
		}
	}
	return commands
}

// succeeded takes the status that reports a problem for a success.
func succeeded(r testenv.Result) bool {
	return r.Code == 0 || r.Code == 3 && strings.Contains(r.String(), "-c tidemark status")
}
