//go:build unix

package e2e

import (
	"errors"
	"flag"
	"fmt"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/diff"
	"github.com/rogpeppe/go-internal/testscript"
	"github.com/spf13/cobra"
	"golang.org/x/net/html"

	"github.com/tidemark-backup/tidemark/internal/cli"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest"
	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// commandsDir has a README that explains the scripts.
const commandsDir = "testdata/commands"

var update = flag.Bool("update", false, "record the scripts in "+commandsDir+" again")

func TestEveryCommandHasAScript(t *testing.T) {
	t.Parallel()
	var visit func(*cobra.Command)
	visit = func(cmd *cobra.Command) {
		for _, sub := range cmd.Commands() {
			visit(sub)
		}
		if cli.IsGroup(cmd) {
			return
		}
		name := filepath.Join(commandsDir, strings.Join(strings.Fields(cmd.CommandPath())[1:], "-")+".txtar")
		script, err := os.ReadFile(name)
		if err != nil || !strings.Contains(string(script), "\n"+cmd.CommandPath()) {
			t.Errorf("%s has to record `%s`: see the README beside it", name, cmd.CommandPath())
		}
	}
	visit(cli.Root())
}

func TestCommands(t *testing.T) {
	t.Parallel()
	files, err := filepath.Glob(commandsDir + "/*.txtar")
	testenv.Check(t, err)
	// The scripts take turns, because the story's tenant has fixed ports.
	for _, file := range files {
		t.Run(strings.TrimSuffix(filepath.Base(file), ".txtar"), func(t *testing.T) {
			r := &recording{t: t, m: testenv.NewMachine(t), names: map[string]string{}, masks: outputMasks}
			t.Cleanup(func() { r.compare(file) })
			testscript.Run(t, testscript.Params{
				Files: []string{file}, Setup: r.setUp,
				Cmds: map[string]func(*testscript.TestScript, bool, []string){
					"tidemark": r.tidemark, "page": r.page, "released": r.released, "tenant": r.tenant, "exits": scriptExits,
					"replace": scriptReplace, "mask-sizes": func(*testscript.TestScript, bool, []string) { r.masks = slices.Concat(outputMasks, sizeMasks) },
				},
			})
		})
	}
}

// recording is one run of a script.
type recording struct {
	t     *testing.T
	m     *testenv.Machine
	story *story
	ui    uiServer
	// names has the name of each backup's id, and made counts those of new backups.
	names map[string]string
	made  int
	masks []outputMask
	// outputs has the lines that follow each recorded command.
	outputs []string
}

func (r *recording) setUp(env *testscript.Env) error {
	r.m.Dir = env.WorkDir
	// Until a script starts the tenant, nothing listens at Microsoft's addresses.
	r.m = r.m.With("PATH="+filepath.Dir(testenv.Binary(r.t))+":"+os.Getenv("PATH"), "HOME="+r.m.Dir,
		"TIDEMARK_CONFIG="+r.m.Path("tidemark.toml"), "TIDEMARK_CACHE_DIR="+r.m.Path("cache"),
		"AZURE_AUTHORITY_HOST=https://127.0.0.1:1", "TIDEMARK_GRAPH_URL=https://127.0.0.1:1")
	env.Vars = append(env.Vars, r.m.Env...)
	return nil
}

// compare puts each output below its command, and requires that this gives the script.
func (r *recording) compare(file string) {
	want, err := os.ReadFile(file)
	testenv.Check(r.t, err)
	if r.t.Failed() || len(r.outputs) == 0 {
		return
	}
	var got []byte
	for line := range strings.Lines(regexp.MustCompile(`(?m)^#[|!=].*\n`).ReplaceAllString(string(want), "")) {
		got = append(got, line...)
		if strings.HasPrefix(line, "tidemark ") || strings.HasPrefix(line, "page ") {
			got, r.outputs = append(got, r.outputs[0]...), r.outputs[1:]
		}
	}
	if *update {
		testenv.Check(r.t, os.WriteFile(file, got, 0o644))
	} else if changes := diff.Diff(file, want, "now", got); changes != nil {
		r.t.Errorf("the output has changed; if that is meant, run this test with -update\n%s", changes)
	}
}

func (r *recording) tidemark(ts *testscript.TestScript, _ bool, args []string) {
	code, err := 0, ts.Exec("tidemark", args...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code, err = exit.ExitCode(), nil
	}
	ts.Check(err)
	r.outputs = append(r.outputs, r.quote(ts, "#|", ts.ReadFile("stdout"))+r.quote(ts, "#!", ts.ReadFile("stderr"))+fmt.Sprintf("#= exit %d\n", code))
}

// page records the text of a page of `tidemark ui`, with a line for each block.
// It leaves out the plots, whose axes end today.
func (r *recording) page(ts *testscript.TestScript, _ bool, args []string) {
	if r.ui.url == "" {
		r.ui = startUI(r.t, r.m)
	}
	answer, text := r.ui.get(args[0], args[1:]...), ""
	ts.Check(answer.err)
	for node := range answer.document().Descendants() {
		if node.Type == html.TextNode && node.Parent.Namespace != "svg" {
			text += " " + strings.ReplaceAll(node.Data, "\n", " ")
		} else if slices.Contains(strings.Fields("h1 h2 h3 p tr li dt pre form nav main section footer"), node.Data) {
			text += "\n"
		}
	}
	text = regexp.MustCompile(`\s*\n\s*`).ReplaceAllString(regexp.MustCompile(`[ \t]+`).ReplaceAllString(text, " "), "\n")
	r.outputs = append(r.outputs, r.quote(ts, "#|", strings.TrimSpace(text)+"\n")+fmt.Sprintf("#= status %d\n", answer.code))
}

// released puts the checked-in repository and its settings in place of what is there.
func (r *recording) released(ts *testscript.TestScript, _ bool, _ []string) {
	ts.Check(errors.Join(os.RemoveAll(r.m.Path("repo")), os.RemoveAll(r.m.Path("cache"))))
	truth, counts := unpackReleased(r.t, r.m, "format1"), map[string]int{}
	for _, b := range truth.Backups {
		counts[b.Source]++
		r.name(ts, b.ID, fmt.Sprint(b.Source, counts[b.Source]))
	}
	for i, id := range truth.Deleted {
		r.name(ts, id, fmt.Sprint("deleted", i+1))
	}
}

func (r *recording) name(ts *testscript.TestScript, id, name string) {
	r.names[id] = "<" + name + ">"
	ts.Setenv(name, id)
}

func (r *recording) tenant(ts *testscript.TestScript, _ bool, args []string) {
	s := r.story
	switch args[0] {
	case "start":
		r.story = newStory(r.t)
		r.story.m = r.m
		r.story.replay()
		for _, pair := range r.story.tenant.Env() {
			name, value, _ := strings.Cut(pair, "=")
			ts.Setenv(name, value)
		}
	case "add-user":
		s.tenant.AddUser(args[1])
	case "delete-user":
		s.tenant.User(args[1]).Delete()
	case "delete-site":
		s.site.Delete()
	case "write":
		s.user.Drive().Write(args[1], args[2])
	case "encrypt":
		// The letters get another extension than the story's attack gave them.
		for i := range 24 {
			s.user.Drive().Move(fmt.Sprintf("letters/%02d.docx.locked", i), fmt.Sprintf("letters/%02d.crypt", i))
		}
	case "refuse":
		s.tenant.Inject(graphtest.Rule{Kind: graphtest.Kind(args[1]), Fault: graphtest.Fault{Status: http.StatusForbidden}})
	case "fill":
		fills[args[1]](s.tenant)
	case "mend":
		s.tenant.ClearFaults()
	default:
		ts.Fatalf("the tenant cannot %s", args[0])
	}
}

// fills add a source's sample data to a tenant that has user1@example.test, by the source's
// name. They may be called in any order.
var fills = map[string]func(*graphtest.Tenant){}

// scriptReplace is `replace FILE OLD NEW`, where \n is a line's end.
func scriptReplace(ts *testscript.TestScript, _ bool, args []string) {
	before, after, found := strings.Cut(ts.ReadFile(args[0]), strings.ReplaceAll(args[1], `\n`, "\n"))
	if !found {
		ts.Fatalf("%s lacks %q", args[0], args[1])
	}
	ts.Check(os.WriteFile(ts.MkAbs(args[0]), []byte(before+strings.ReplaceAll(args[2], `\n`, "\n")+after), 0o644))
}

// quote masks what varies in an output, and puts a mark before each line.
func (r *recording) quote(ts *testscript.TestScript, mark, text string) (quoted string) {
	resolved, err := filepath.EvalSymlinks(r.m.Dir)
	ts.Check(err)
	text = strings.NewReplacer(resolved, "$WORK", r.m.Dir, "$WORK").Replace(text)
	text = regexp.MustCompile(`\b[0-9a-f]{16}\b(  )?`).ReplaceAllStringFunc(text, func(cell string) string {
		id := strings.TrimSpace(cell)
		if r.names[id] == "" {
			r.made++
			r.name(ts, id, fmt.Sprint("new", r.made))
		}
		if id == cell {
			return r.names[id]
		}
		return fmt.Sprintf("%-18s", r.names[id])
	})
	for _, m := range r.masks {
		text = regexp.MustCompile(m.pattern).ReplaceAllString(text, m.with)
	}
	for line := range strings.Lines(text) {
		line, ended := strings.CutSuffix(line, "\n")
		if !ended {
			line += "<no newline>"
		}
		quoted += strings.TrimRight(mark+" "+line, " ") + "\n"
	}
	return quoted
}

type outputMask struct{ pattern, with string }

// outputMasks apply in this order. Times from before the release are data, and stay.
var outputMasks = []outputMask{
	// The seconds tell the release's three nights apart.
	{`2026-12-25[ T]11[:.]04([:.]\d\d)?(\.\d+)?`, "<released$1>"},
	{`20(26-12|2[7-9]-\d\d|[3-9]\d-\d\d)-\d\d[ T]\d\d[:.]\d\d([:.]\d\d)?(\.\d+)?`, "<time>"},
	{`\bin (\d+m)?[\d.]+m?s\b`, "in <duration>"},
	{`, waited \S+ for Microsoft's limits`, ""},
	{`\S+ from that of`, "<duration> from that of"},
	{`("ageSeconds": |Z,<\w+>,)\d+`, "$1<age>"},
	{`(\d+ \w+|a long while) ago`, "<age> ago"},
	{`\b\d+[mhd] ago *`, "<age> ago  "},
	{`\b\d+[mhd] old\b`, "<age> old"},
	// These four keep the columns of tables in line.
	{`(<time>|<released:\d\d>)  \d+[mhd] +`, "$1  <age>  "},
	{`(  AGE|  - {20}-  ) +`, "$1    "},
	{`<time>  `, "<time>               "},
	{`(<released:\d\d>)  `, "$1        "},
	{`\b[0-9a-f]{32}\b`, "<object>"},
	{`("host": "|tidemark on )[^" ]+`, "$1<host>"},
	{`"who":"[^"]+"`, `"who":"<who>"`},
	{`  WHO +`, "  WHO    "},
	{`(?m)^(<time> +)(\S+ as )?\S+@\S+ +(\S+ +(ok|partial|failed)\b)`, "$1<who>  $3"},
	{`from [\d-]+ until today`, "from <day> until today"},
	{`(checked since|read back since|ends about) \d{4}-\d\d-\d\d\b`, "$1 <day>"},
	{`(?m)(^tidemark |"version": ")(devel|v\d[^":\s]*)`, "$1<version>"},
	{`\.prom\d+`, ".prom<random>"},
	// The doctor's verdict on the cache depends on the free space of the disk.
	{`(?m)^(ok|warning) +cache .*\n(.*-> set cache_dir.*\n)?`, ""},
	{`("name": "cache",\s+)"status": "(ok|warning)"[^}]*"`, "$1<verdict>"},
}

// sizeMasks hide sizes after compression, and those of random samples.
var sizeMasks = []outputMask{
	{`(Copied|would send) \d+ files? \([\d.]+ \w*B\)`, "$1 <size>"},
	{`(added|freed|need|of the|read back|read) [\d.]+ \w*B`, "$1 <size>"},
	{`[\d.]+ \w*B is (no longer|kept)`, "<size> is $1"},
	{`[\d.]+ \w*B of the cache`, "<size> of the cache"},
	{`("(added|read|freed|used|stored|waiting|undeletable|repacked|expectedGarbage)Bytes": ?)\d+`, "$1<size>"},
}
