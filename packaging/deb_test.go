//go:build linux

package packaging

import (
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

func run(t *testing.T, program string, args ...string) string {
	t.Helper()
	output, err := exec.Command(program, args...).CombinedOutput()
	if err != nil {
		t.Fatalf("%s %q: %v\n%s", program, args, err, output)
	}
	return strings.TrimSpace(string(output))
}

func TestALaterBuildIsAnUpgrade(t *testing.T) {
	dpkg, earlier := testenv.Program(t, "dpkg"), "0~"
	for _, build := range []struct{ described, time string }{
		{"f00ba12", "1700000000"},
		{"0123abc", "1700000001"},
		{"v0.1.0-rc1", "0"},
		{"v0.1.0-rc1-2-gf00ba12", "0"},
		{"v0.1.0-rc2", "0"},
		{"v0.1.0", "0"},
		{"v0.1.0-9-gf00ba12", "0"},
		{"v0.1.0-9-gf00ba12-dirty", "0"},
		{"v0.1.0-10-g0123abc", "0"},
		{"0.1.1", "0"},
	} {
		version := run(t, "./deb-version.sh", build.described, build.time)
		run(t, dpkg, "--validate-version", version)
		run(t, dpkg, "--compare-versions", earlier, "lt", version)
		earlier = version
	}
}

func TestThePackageHasItsFilesAndSoundUnits(t *testing.T) {
	dpkgDeb, analyze := testenv.Program(t, "dpkg-deb"), testenv.Program(t, "systemd-analyze")
	// Where each file of the tree has to end up. Packing does not care what is in them.
	places := map[string]string{
		"tidemark":                  "usr/bin/tidemark",
		"man/tidemark-run.1":        "usr/share/man/man1/tidemark-run.1.gz",
		"completions/tidemark.bash": "usr/share/bash-completion/completions/tidemark",
		"completions/_tidemark":     "usr/share/zsh/vendor-completions/_tidemark",
		"completions/tidemark.fish": "usr/share/fish/vendor_completions.d/tidemark.fish",
		"tidemark.example.toml":     "usr/share/tidemark/tidemark.example.toml",
		"docs/README.md":            "usr/share/doc/tidemark/docs/README.md",
		"docs/guides/install.md":    "usr/share/doc/tidemark/docs/guides/install.md",
		"docs/images/ui.png":        "usr/share/doc/tidemark/docs/images/ui.png",
		"NOTICES":                   "usr/share/doc/tidemark/copyright",
	}
	tree, out := testenv.NewMachine(t), t.TempDir()
	for name := range places {
		tree.Write(name, name)
	}
	t.Setenv("VERSION", "v1.2.3")
	t.Setenv("SOURCE_DATE_EPOCH", "1700000000")
	if name := run(t, "./deb.sh", tree.Dir, "arm64", out); name != "tidemark_1.2.3_arm64.deb" {
		t.Fatalf("made %s", name)
	}
	root := filepath.Join(out, "root")
	run(t, dpkgDeb, "--extract", filepath.Join(out, "tidemark_1.2.3_arm64.deb"), root)
	for _, place := range places {
		if _, err := os.Stat(filepath.Join(root, place)); err != nil {
			t.Error(err)
		}
	}

	units := filepath.Join(root, "lib/systemd/system")
	template, err := os.ReadFile(filepath.Join(units, "tidemark@.service"))
	testenv.Check(t, err)
	if !strings.Contains(string(template), "--config /etc/tidemark/%i.toml\n") {
		t.Errorf("the template does not take its own settings:\n%s", template)
	}
	for unit, lines := range map[string][]string{
		"tidemark-continuous.service":  {"Conflicts=tidemark.timer", "/tidemark.toml --every 5m --listen 127.0.0.1:9464", "-HUP $MAINPID"},
		"tidemark-continuous@.service": {"Conflicts=tidemark@%i.timer", "/%i.toml --every 5m", "-HUP $MAINPID"},
	} {
		text, err := os.ReadFile(filepath.Join(units, unit))
		testenv.Check(t, err)
		// Both kinds of service back up the same paths, so they have the same restrictions.
		_, restrictions, _ := strings.Cut(string(template), "# Nothing here may hide")
		for _, line := range append(lines, restrictions) {
			if restrictions == "" || !strings.Contains(string(text), line+"\n") {
				t.Errorf("%s lacks %q", unit, line)
			}
		}
	}
	testenv.Check(t, os.Mkdir(filepath.Join(root, "bin"), 0o755))
	testenv.Check(t, os.WriteFile(filepath.Join(root, "bin/kill"), nil, 0o755))
	testenv.Check(t, os.WriteFile(filepath.Join(units, "sysinit.target"), []byte("[Unit]\n"), 0o644))
	// A key that systemd does not know is only a warning.
	if warnings := run(t, analyze, "verify", "--man=no", "--root", root, "tidemark.service", "tidemark.timer", "tidemark@second.service", "tidemark@second.timer",
		"tidemark-continuous.service", "tidemark-continuous@second.service"); warnings != "" {
		t.Error(warnings)
	}
}
