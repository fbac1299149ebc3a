package referee

import (
	"go/ast"
	"maps"
	"slices"
	"strings"
)

// model is a type of JSON object.
type model struct {
	name string
	// properties includes those that it inherits.
	properties map[string]property
	// derived has the types that may stand in its place, by their @odata.type.
	derived map[string]symbol
	// entity says that it has an id of its own, so $expand can bring it along.
	entity bool
}

// property is how the SDK reads one property.
type property struct {
	kind kind
	list bool
	// of is the model of an object, or the type of an enum.
	of symbol
}

type kind string

const (
	kindText   kind = "text"
	kindNumber kind = "number"
	kindBool   kind = "boolean"
	kindEnum   kind = "enum"
	kindObject kind = "object"
	kindList   kind = "list"
)

var models memo[symbol, *model]

func modelOf(typ symbol) *model { return models.get(typ, readModel) }

func readModel(typ symbol) *model {
	file := parseFileOf(typ)
	m := &model{name: typ.name, properties: map[string]property{}, derived: map[string]symbol{}, entity: typ == symbol{"models", "Entity"}}
	for _, field := range nodes[*ast.StructType](file.File)[0].Fields.List {
		if base := file.resolve(field.Type, "", ""); len(field.Names) == 0 && base.name != "" {
			inherited := modelOf(base)
			m.properties, m.entity = maps.Clone(inherited.properties), inherited.entity
		}
	}
	for _, function := range file.functions() {
		switch function.Name.Name {
		case "GetFieldDeserializers":
			m.readProperties(file, function)
		case "Create" + typ.name + "FromDiscriminatorValue":
			for _, clause := range nodes[*ast.CaseClause](function) {
				m.derived[text(clause.List[0])] = file.resolve(nodes[*ast.CallExpr](clause)[0].Fun, "New", "")
			}
		}
	}
	return m
}

// readProperties reads statements like res["size"] = func(n) { n.GetInt64Value() … }.
func (m *model) readProperties(file sourceFile, deserializers *ast.FuncDecl) {
	for _, statement := range deserializers.Body.List {
		assignment, ok := statement.(*ast.AssignStmt)
		if !ok {
			continue
		}
		if key, ok := assignment.Lhs[0].(*ast.IndexExpr); ok {
			m.properties[text(key.Index)] = propertyOf(file, nodes[*ast.CallExpr](assignment)[0])
		}
	}
}

func propertyOf(file sourceFile, getter *ast.CallExpr) property {
	name := getter.Fun.(*ast.SelectorExpr).Sel.Name
	p := property{kind: kindText, list: strings.HasPrefix(name, "GetCollectionOf")}
	switch {
	case strings.Contains(name, "Object"):
		p.kind, p.of = kindObject, file.factory(getter.Args[0])
	case strings.Contains(name, "Enum"):
		p.kind, p.of = kindEnum, file.resolve(getter.Args[0], "Parse", "")
	case name == "GetBoolValue":
		p.kind = kindBool
	case name == "GetByteValue", strings.Contains(name, "Int"), strings.Contains(name, "Float"), p.list && text(getter.Args[0]) == "int32":
		p.kind = kindNumber
	}
	return p
}

// as returns the model that a name like microsoft.graph.fileAttachment stands for,
// if that is m or may stand in its place.
func (m *model) as(odataType string) *model {
	odataType = "#" + strings.TrimPrefix(odataType, "#")
	if typ, found := m.derived[odataType]; found {
		return modelOf(typ)
	}
	if strings.HasPrefix(odataType, "#microsoft.graph.") && strings.EqualFold(odataType[strings.LastIndex(odataType, ".")+1:], m.name) {
		return m
	}
	return nil
}

var enums memo[symbol, []string]

func readEnum(typ symbol) (values []string) {
	for _, clause := range nodes[*ast.CaseClause](parseFileOf(typ).File) {
		for _, value := range clause.List {
			values = append(values, text(value))
		}
	}
	return values
}

func (c *check) object(m *model, object map[string]any) {
	if named, ok := object["@odata.type"].(string); ok {
		actual := m.as(named)
		if actual == nil {
			c.foul("type %s of %s", named, m.name)
			return
		}
		m = actual
	}
	for name, value := range object {
		if p, known := m.properties[name]; known {
			c.value(m, name, p, value)
		} else {
			c.foul("property %s.%s", m.name, name)
		}
	}
}

func (c *check) value(m *model, name string, p property, value any) {
	var got kind
	switch value := value.(type) {
	case nil:
		return
	case []any:
		if p.list {
			p.list = false
			for _, element := range value {
				c.value(m, name, p, element)
			}
			return
		}
		got = kindList
	case map[string]any:
		got = kindObject
		if p.kind == kindObject && p.of.name != "" {
			c.object(modelOf(p.of), value)
		}
	case string:
		got = kindText
		if p.kind == kindEnum {
			got = kindEnum
			c.enum(p.of, value)
		}
	case float64:
		got = kindNumber
	case bool:
		got = kindBool
	}
	// A property without a model of the SDK's own is one that takes any JSON.
	if untyped := p.kind == kindObject && p.of.name == ""; !untyped && (p.list || got != p.kind) {
		c.foul("%s as the value of %s.%s", got, m.name, name)
	}
}

// enum also takes the form of a set of flags, which have commas between them.
func (c *check) enum(typ symbol, value string) {
	for member := range strings.SplitSeq(value, ",") {
		if !slices.Contains(enums.get(typ, readEnum), member) {
			c.foul("value %q of the enum %s", member, typ.name)
		}
	}
}
