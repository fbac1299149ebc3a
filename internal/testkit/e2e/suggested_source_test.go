package e2e

import (
	"go/ast"
	"go/parser"
	"go/token"
	"io/fs"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/tidemark-backup/tidemark/internal/testkit/testenv"
	"github.com/tidemark-backup/tidemark/internal/text/suggest"
)

// suggestion is a command in the program's source.
type suggestion struct {
	// text has a verb such as %s for each part that is filled in.
	text, where string
	// whole says that nothing can be added to its end.
	whole bool
}

var formatVerb = regexp.MustCompile(`%[a-z]`)

func (s suggestion) fixed() bool { return s.whole && !formatVerb.MatchString(s.text) }

func (s suggestion) fits(command string) bool {
	pattern := "^" + formatVerb.ReplaceAllString(regexp.QuoteMeta(s.text), ".+")
	if s.whole {
		pattern += "( --config |$)"
	}
	return regexp.MustCompile(pattern).MatchString(command)
}

// lookAlikes begin like commands, and are names of something else.
var lookAlikes = []string{"tidemark selftest %s"}

// suggestionsInSource reads the strings of the program, but for the examples of the help.
func suggestionsInSource(t *testing.T) (all []suggestion) {
	files, root := token.NewFileSet(), filepath.Join(testenv.Checkout(), "internal")
	testenv.Check(t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == "testkit" {
			return fs.SkipDir
		} else if err != nil || filepath.Ext(path) != ".go" || strings.HasSuffix(path, "_test.go") {
			return err
		}
		file, err := parser.ParseFile(files, path, nil, parser.SkipObjectResolution)
		if err != nil {
			return err
		}
		ast.Inspect(file, func(node ast.Node) bool {
			if setsExample(node) {
				return false
			}
			text, isText := textOf(node)
			for _, span := range suggest.Spans(text) {
				s := suggestion{text[span.Start:span.End], files.Position(node.Pos()).String(), span.End < len(text)}
				if !slices.Contains(lookAlikes, s.text) {
					all = append(all, s)
				}
			}
			// The parts of a sum have been read with it, unless a call hides them.
			return !isText || !strings.Contains(text, "tidemark ")
		})
		return nil
	}))
	return all
}

func setsExample(node ast.Node) bool {
	switch node := node.(type) {
	case *ast.KeyValueExpr:
		key, ok := node.Key.(*ast.Ident)
		return ok && key.Name == "Example"
	case *ast.AssignStmt:
		field, ok := node.Lhs[0].(*ast.SelectorExpr)
		return ok && field.Sel.Name == "Example"
	}
	return false
}

// textOf returns a string or a sum of strings, with %s for what is not constant.
func textOf(node ast.Node) (text string, isText bool) {
	switch node := node.(type) {
	case *ast.BasicLit:
		if text, err := strconv.Unquote(node.Value); err == nil && node.Kind == token.STRING {
			return text, true
		}
	case *ast.BinaryExpr:
		left, leftIsText := textOf(node.X)
		right, rightIsText := textOf(node.Y)
		if node.Op == token.ADD && (leftIsText || rightIsText) {
			return left + right, true
		}
	case *ast.CallExpr:
		switch function, _ := node.Fun.(*ast.SelectorExpr); {
		case function == nil || len(node.Args) == 0:
		case function.Sel.Name == "Sprintf":
			return textOf(node.Args[0])
		case function.Sel.Name == "commandLine":
			args, _ := textOf(node.Args[0])
			return "tidemark " + args, true
		}
	}
	return "%s", false
}
