package packaging

import (
	"bytes"
	"encoding/json"
	"go/ast"
	"go/parser"
	"go/token"
	"go/types"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
)

// listed is what `go list` says of a package.
type listed struct {
	ImportPath, Dir string
	GoFiles         []string
	ImportMap       map[string]string
	Module          struct{ Main bool }
}

type importer func(path string) *types.Package

func (find importer) Import(path string) (*types.Package, error) { return find(path), nil }

// Compiling the Graph SDK takes minutes for each platform. Checking the types of
// our code, against the declarations of everything else, takes seconds.
func TestTheProgramTypeChecksForEveryPlatform(t *testing.T) {
	files, parsed := token.NewFileSet(), map[string]*ast.File{}
	parse := func(p listed) (all []*ast.File) {
		for _, name := range p.GoFiles {
			path := filepath.Join(p.Dir, name)
			if parsed[path] == nil {
				file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
				testenv.Check(t, err)
				for _, declaration := range file.Decls {
					if function, ok := declaration.(*ast.FuncDecl); ok && function.Body != nil && !p.Module.Main {
						function.Body.List = nil // Only to free the memory.
					}
				}
				parsed[path] = file
			}
			all = append(all, parsed[path])
		}
		return all
	}

	for _, platform := range testenv.Sample([]string{"windows/amd64"}, []string{"darwin/arm64", "windows/amd64", "linux/arm64"}) {
		system, arch, _ := strings.Cut(platform, "/")
		checked := map[string]*types.Package{"unsafe": types.Unsafe}
		for _, p := range dependencies(t, "GOOS="+system, "GOARCH="+arch) {
			if checked[p.ImportPath] != nil {
				continue
			}
			config := types.Config{
				IgnoreFuncBodies: !p.Module.Main,
				Sizes:            types.SizesFor("gc", arch),
				Error:            func(err error) { t.Errorf("%s: %v", platform, err) },
				Importer: importer(func(path string) *types.Package {
					if vendored, ok := p.ImportMap[path]; ok {
						path = vendored
					}
					return checked[path]
				}),
			}
			checked[p.ImportPath], _ = config.Check(p.ImportPath, files, parse(p), nil) // Error has had it.
		}
	}
}

// dependencies lists the program's packages, each after those that it imports.
func dependencies(t *testing.T, env ...string) (all []listed) {
	cmd := exec.Command("go", "list", "-deps", "-json=ImportPath,Dir,GoFiles,ImportMap,Module", "./cmd/tidemark")
	cmd.Dir, cmd.Env, cmd.Stderr = testenv.Checkout(), append(cmd.Environ(), append(env, "CGO_ENABLED=0")...), os.Stderr
	output, err := cmd.Output()
	testenv.Check(t, err)
	for decoder := json.NewDecoder(bytes.NewReader(output)); decoder.More(); {
		var p listed
		testenv.Check(t, decoder.Decode(&p))
		all = append(all, p)
	}
	return all
}
