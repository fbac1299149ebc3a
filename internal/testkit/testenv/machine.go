package testenv

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/gofrs/flock"
	"github.com/pelletier/go-toml/v2"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Checkout is the root of the source tree.
func Checkout() string {
	_, file, _, _ := runtime.Caller(0)
	return filepath.Join(filepath.Dir(file), "..", "..", "..")
}

// build links the binary once for all test packages: go build leaves a file
// that is up to date alone.
var build = sync.OnceValues(func() (string, error) {
	checkout := sha256.Sum256([]byte(Checkout()))
	dir := filepath.Join(os.TempDir(), fmt.Sprintf("tidemark-test-%d-%x", os.Getuid(), checkout[:6]))
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	lock := flock.New(filepath.Join(dir, "lock"))
	if err := lock.Lock(); err != nil {
		return "", err
	}
	defer lock.Close()
	path := filepath.Join(dir, "tidemark")
	cmd := exec.Command("go", "build", "-o", path, "./cmd/tidemark")
	cmd.Dir = Checkout()
	if output, err := cmd.CombinedOutput(); err != nil {
		return "", fmt.Errorf("build tidemark: %w\n%s", err, output)
	}
	return path, nil
})

// Binary returns the path of the built program.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := build()
	Check(t, err)
	return path
}

// Machine runs the binary with its own settings, cache and working directory.
type Machine struct {
	t testing.TB
	// Dir is the working directory.
	Dir string
	// Env is the whole environment. A later entry overrides an earlier one.
	Env []string
}

// NewMachine returns a machine that knows the passphrase and the keys for S3 and Azure, with
// env added, such as that of a simulated tenant.
func NewMachine(t testing.TB, env ...string) *Machine {
	dir := t.TempDir()
	return &Machine{t: t, Dir: dir, Env: slices.Concat([]string{
		"PATH=" + os.Getenv("PATH"), "HOME=" + dir, "TZ=UTC",
		"TIDEMARK_PASSPHRASE=" + Passphrase,
		"TIDEMARK_CONFIG=" + filepath.Join(dir, "tidemark.toml"),
		"TIDEMARK_CACHE_DIR=" + filepath.Join(dir, "cache"),
	}, S3Env, AzureEnv, fence(t), env)}
}

// fence returns variables that send each request for another host than this one to a
// proxy, which refuses it and fails the test. Go asks no proxy for loopback addresses.
func fence(t testing.TB) []string {
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		t.Errorf("a command tried to reach %s, and tests talk to loopback only", r.Host)
		w.WriteHeader(http.StatusForbidden)
	}))
	t.Cleanup(proxy.Close)
	return []string{"HTTP_PROXY=" + proxy.URL, "HTTPS_PROXY=" + proxy.URL}
}

// With returns the same machine with more variables.
func (m *Machine) With(env ...string) *Machine {
	return &Machine{t: m.t, Dir: m.Dir, Env: slices.Concat(m.Env, env)}
}

// Path returns a path in the working directory.
func (m *Machine) Path(name string) string { return filepath.Join(m.Dir, filepath.FromSlash(name)) }

// Write creates a file in the working directory, with its parents.
func (m *Machine) Write(name, content string) {
	m.t.Helper()
	Check(m.t, os.MkdirAll(filepath.Dir(m.Path(name)), 0o755))
	Check(m.t, os.WriteFile(m.Path(name), []byte(content), 0o644))
}

// InitLocal creates a repository in the working directory, and adds it to the settings.
func (m *Machine) InitLocal() store.Location {
	m.t.Helper()
	at := store.Location{Type: store.Filesystem, Path: m.Path("repo")}
	path := m.variable("TIDEMARK_CONFIG")
	settings, _ := os.ReadFile(path) // There may be none yet.
	// Only the command can use another passphrase, or replace a repository in the settings.
	if m.variable("TIDEMARK_PASSPHRASE") != Passphrase || bytes.Contains(settings, []byte("[repository]")) {
		m.OK(append([]string{"repo", "init"}, LocationArgs(at)...)...)
		return at
	}
	Init(m.t, at)
	table, err := toml.Marshal(at)
	Check(m.t, err)
	Check(m.t, os.WriteFile(path, fmt.Appendf(settings, "\n[repository]\n%s", table), 0o600))
	return at
}

func (m *Machine) variable(name string) string {
	for _, pair := range slices.Backward(m.Env) {
		if value, found := strings.CutPrefix(pair, name+"="); found {
			return value
		}
	}
	return ""
}

// LocationArgs are the arguments of `repo init` and `repo connect` for a location.
func LocationArgs(at store.Location) []string {
	switch at.Type {
	case store.Filesystem:
		return []string{at.Type, "--path", at.Path}
	case store.Azure:
		return []string{at.Type, "--account", at.Account, "--container", at.Container, "--prefix", at.Prefix, "--endpoint", at.Endpoint}
	case store.SFTP:
		return []string{at.Type, "--host", at.Host, "--login", at.Login, "--path", at.Path, "--key-file", at.KeyFile, "--known-hosts", at.KnownHosts}
	}
	return []string{at.Type, "--bucket", at.Bucket, "--prefix", at.Prefix, "--endpoint", at.Endpoint, "--disable-tls"}
}

// Result is how a command ended. Code is -1 after a signal.
type Result struct {
	t              testing.TB
	args           []string
	Stdout, Stderr string
	Code           int
}

func (r Result) String() string {
	return fmt.Sprintf("tidemark %s: exit %d\nstdout:\n%s\nstderr:\n%s", strings.Join(r.args, " "), r.Code, r.Stdout, r.Stderr)
}

// Want fails the test unless the command had this exit code and said each text,
// on either stream.
func (r Result) Want(code int, texts ...string) Result {
	r.t.Helper()
	if r.Code != code {
		r.t.Fatalf("want exit %d\n%s", code, r)
	}
	for _, text := range texts {
		if !strings.Contains(r.Stdout+r.Stderr, text) {
			r.t.Fatalf("want %q in the output\n%s", text, r)
		}
	}
	return r
}

// Decode reads standard output as one JSON document.
func (r Result) Decode(into any) {
	r.t.Helper()
	if err := json.Unmarshal([]byte(r.Stdout), into); err != nil {
		r.t.Fatalf("%v\n%s", err, r)
	}
}

// Backups reads the JSON of `backup create` or `backup list`.
func (r Result) Backups() (list []backup.Backup) {
	r.t.Helper()
	r.Decode(&list)
	return list
}

// Running is a command that has been started.
type Running struct {
	*exec.Cmd
	t              testing.TB
	stdout, stderr bytes.Buffer
}

// Start runs a command in the background. It is killed at the end of the test.
func (m *Machine) Start(args ...string) *Running {
	m.t.Helper()
	r := m.Command(args...)
	Check(m.t, r.Start())
	return r
}

// Command prepares a command, for a test that changes its streams or its user
// before it starts it.
func (m *Machine) Command(args ...string) *Running {
	m.t.Helper()
	r := &Running{t: m.t, Cmd: exec.CommandContext(m.t.Context(), Binary(m.t), args...)}
	r.Dir, r.Env, r.Stdout, r.Stderr = m.Dir, m.Env, &r.stdout, &r.stderr
	return r
}

// Result waits for the command to end.
func (r *Running) Result() Result {
	r.t.Helper()
	if err := r.Wait(); err != nil && !errors.As(err, new(*exec.ExitError)) {
		r.t.Fatal(err)
	}
	return Result{t: r.t, args: r.Args[1:], Stdout: r.stdout.String(), Stderr: r.stderr.String(), Code: r.ProcessState.ExitCode()}
}

// Run runs a command to its end.
func (m *Machine) Run(args ...string) Result {
	m.t.Helper()
	return m.Start(args...).Result()
}

// OK runs a command that has to succeed.
func (m *Machine) OK(args ...string) Result {
	m.t.Helper()
	return m.Run(args...).Want(0)
}
