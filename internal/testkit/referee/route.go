package referee

import (
	"go/ast"
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// builder is one of the SDK's request builders, which stands for one path.
type builder struct {
	// segment is the last of its path, such as "messages", "{message%2Did}" or "delta()".
	segment string
	// children are the builders one segment further, by the methods that lead there.
	children   map[string]symbol
	operations map[string]*operation
}

// operation is a method on a path. Its body or reply is zero unless it is JSON.
type operation struct {
	body, reply symbol
	// options are those of the query, such as "$select".
	options []string
}

var builders memo[symbol, *builder]

func builderOf(typ symbol) *builder { return builders.get(typ, readBuilder) }

var httpMethods = []string{"Get", "Post", "Put", "Patch", "Delete"}

// optionInTemplate finds the names in "/users?a={a}{&%24select,%24top}".
var optionInTemplate = regexp.MustCompile(`[?&,]([%\w]+)`)

func readBuilder(typ symbol) *builder {
	file := parseFileOf(typ)
	b := &builder{children: map[string]symbol{}, operations: map[string]*operation{}}
	var options []string
	for _, literal := range nodes[*ast.BasicLit](file.File) {
		template, ok := strings.CutPrefix(text(literal), "{+baseurl}")
		if !ok {
			continue
		}
		path, query, _ := strings.Cut(template, "?")
		b.segment = strings.TrimSuffix(path[strings.LastIndex(path, "/")+1:], "{")
		for _, match := range optionInTemplate.FindAllStringSubmatch("?"+query, -1) {
			options = append(options, must(url.PathUnescape(match[1])))
		}
	}
	for _, function := range file.functions() {
		switch name := function.Name.Name; {
		case function.Recv == nil, name == "WithUrl":
		case slices.Contains(httpMethods, name):
			b.operations[strings.ToUpper(name)] = readOperation(file, function, options)
		default:
			if child := file.resolve(function.Type.Results.List[0].Type, "", ""); strings.HasSuffix(child.name, "RequestBuilder") {
				b.children[name] = child
			}
		}
	}
	return b
}

func readOperation(file sourceFile, function *ast.FuncDecl, options []string) *operation {
	op := &operation{options: options}
	for _, parameter := range function.Type.Params.List {
		if parameter.Names[0].Name == "body" {
			op.body = file.resolve(parameter.Type, "", "able")
		}
	}
	for _, call := range nodes[*ast.CallExpr](function) {
		if method, ok := call.Fun.(*ast.SelectorExpr); ok && method.Sel.Name == "Send" {
			op.reply = file.factory(call.Args[2])
		}
	}
	return op
}

// named returns the child for a segment that is a name, or nil. Graph reads
// paths and the names of options in any letter case, and so writes its links.
func (b *builder) named(segment string) *builder {
	name, _, _ := strings.Cut(segment, "(")
	// Only the children with a likely name are read. A raw value is their "Content".
	likely := strings.NewReplacer("$value", "content", "$", "", "microsoft.", "", ".", "").Replace(strings.ToLower(name))
	for _, method := range slices.Sorted(maps.Keys(b.children)) {
		if likely != "" && strings.Contains(strings.ToLower(method), likely) {
			child := builderOf(b.children[method])
			own, _, _ := strings.Cut(child.segment, "(")
			if strings.EqualFold(own, name) || strings.EqualFold("microsoft."+own, name) {
				return child
			}
		}
	}
	return nil
}

// keyed returns the child for the id of a collection's member, or nil.
func (b *builder) keyed() *builder {
	for method, child := range b.children {
		if strings.HasPrefix(method, "By") {
			return builderOf(child)
		}
	}
	return nil
}

// route returns the operation that a request asks for, or nil if there is none.
func (c *check) route(method, escapedPath string) *operation {
	path, versioned := strings.CutPrefix(escapedPath, "/v1.0/")
	if !versioned {
		c.foul("route outside of /v1.0")
		return nil
	}
	at, shape := builderOf(symbol{"", "GraphBaseServiceClient"}), ""
	for segment := range strings.SplitSeq(respell(path), "/") {
		segment, _ = url.PathUnescape(segment)
		if child := at.named(segment); child != nil {
			at, shape = child, shape+"/"+child.segment
		} else if child := at.keyed(); child != nil {
			at, shape = child, shape+"/{id}"
		} else {
			c.foul("route %s/%s", shape, segment)
			return nil
		}
	}
	if at.operations[method] == nil {
		c.foul("method %s on %s", method, shape)
	}
	return at.operations[method]
}
