package referee

import (
	"bytes"
	"fmt"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"os/exec"
	"path/filepath"
	"runtime"
	"strconv"
	"strings"
	"sync"
)

const sdkModule = "github.com/microsoftgraph/msgraph-sdk-go"

// sdkDir has the version that go.mod names, which is the one that tidemark links.
var sdkDir = sync.OnceValue(func() string {
	// Asked from this package's directory, since a test may have moved to another.
	_, self, _, _ := runtime.Caller(0)
	cmd := exec.Command("go", "list", "-m", "-f", "{{.Dir}}", sdkModule)
	cmd.Dir = filepath.Dir(self)
	out, err := cmd.Output()
	dir := strings.TrimSpace(string(out))
	if err != nil || dir == "" {
		panic(fmt.Sprintf("find the source of %s: %v\nrun `go mod download`", sdkModule, err))
	}
	return dir
})

// symbol names a type of the SDK. pkg is a directory below its root.
type symbol struct{ pkg, name string }

// memo remembers the results of a function. The function may call for other keys.
type memo[K comparable, V any] struct{ results sync.Map }

func (m *memo[K, V]) get(key K, compute func(K) V) V {
	once, found := m.results.Load(key)
	if !found {
		once, _ = m.results.LoadOrStore(key, sync.OnceValue(func() V { return compute(key) }))
	}
	return once.(func() V)()
}

// must is for reading the SDK, without which no check means anything.
func must[T any](value T, err error) T {
	if err != nil {
		panic(fmt.Errorf("read Microsoft's SDK: %w", err))
	}
	return value
}

var packageFiles memo[string, map[string]string]

// filesOf returns the paths of a package's files, by their names without underscores.
func filesOf(pkg string) map[string]string {
	files, dir := map[string]string{}, filepath.Join(sdkDir(), pkg)
	for _, entry := range must(os.ReadDir(dir)) {
		if name, isGo := strings.CutSuffix(entry.Name(), ".go"); isGo {
			files[strings.ReplaceAll(name, "_", "")] = filepath.Join(dir, entry.Name())
		}
	}
	return files
}

// sourceFile is the file that declares one type, with its functions.
type sourceFile struct {
	*ast.File
	pkg string
}

func parseFileOf(typ symbol) sourceFile {
	files := packageFiles.get(typ.pkg, filesOf)
	declaration := []byte("\ntype " + typ.name + " ")
	// Nearly every file is named after its type. The others are searched for.
	text, _ := os.ReadFile(files[strings.ToLower(typ.name)])
	for _, path := range files {
		if bytes.Contains(text, declaration) {
			break
		}
		text = must(os.ReadFile(path))
	}
	if !bytes.Contains(text, declaration) {
		panic(fmt.Sprintf("Microsoft's SDK does not declare %s in %q", typ.name, typ.pkg))
	}
	return sourceFile{must(parser.ParseFile(token.NewFileSet(), "", text, parser.SkipObjectResolution)), typ.pkg}
}

func (f sourceFile) functions() (all []*ast.FuncDecl) {
	for _, declaration := range f.Decls {
		if function, ok := declaration.(*ast.FuncDecl); ok {
			all = append(all, function)
		}
	}
	return all
}

// resolve returns what a name such as *models.Drive refers to, less a prefix and a
// suffix. It returns the zero symbol for what lacks those, or lies outside the SDK.
func (f sourceFile) resolve(expr ast.Expr, prefix, suffix string) symbol {
	var found symbol
	switch expr := expr.(type) {
	case *ast.StarExpr:
		return f.resolve(expr.X, prefix, suffix)
	case *ast.Ident:
		found = symbol{f.pkg, expr.Name}
	case *ast.SelectorExpr:
		alias, _ := expr.X.(*ast.Ident)
		for _, spec := range f.Imports {
			pkg, inSDK := strings.CutPrefix(text(spec.Path), sdkModule+"/")
			if inSDK && alias != nil && spec.Name != nil && spec.Name.Name == alias.Name {
				found = symbol{pkg, expr.Sel.Name}
			}
		}
	}
	name, hasPrefix := strings.CutPrefix(found.name, prefix)
	name, hasSuffix := strings.CutSuffix(name, suffix)
	if !hasPrefix || !hasSuffix {
		return symbol{}
	}
	return symbol{found.pkg, name}
}

// factory returns the model that an expression is the constructor of, for the SDK's parser.
func (f sourceFile) factory(expr ast.Expr) symbol {
	return f.resolve(expr, "Create", "FromDiscriminatorValue")
}

// text returns the value of a string literal, and "" for any other node.
func text(node ast.Node) string {
	literal, ok := node.(*ast.BasicLit)
	if !ok {
		return ""
	}
	value, _ := strconv.Unquote(literal.Value)
	return value
}

// nodes returns those of one type below root, in the order of the source.
func nodes[T ast.Node](root ast.Node) (found []T) {
	for node := range ast.Preorder(root) {
		if match, ok := node.(T); ok {
			found = append(found, match)
		}
	}
	return found
}
