package exchange

import (
	"cmp"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/mail"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

const (
	defaultPageSize = 10
	maxPageSize     = 1000
)

// selection is a $select in lower case. Nil stands for the default fields.
type selection []string

func parseSelection(list string) selection {
	if list == "" {
		return nil
	}
	return strings.Split(strings.ToLower(strings.ReplaceAll(list, " ", "")), ",")
}

func (c *call) selection() selection { return parseSelection(c.query.Get("$select")) }

func (s selection) has(field string) bool {
	return s == nil || slices.ContainsFunc(s, func(name string) bool { return strings.EqualFold(name, field) })
}

// onlyID reports whether nothing but the id is selected.
func (s selection) onlyID() bool { return slices.Equal(s, selection{"id"}) }

// apply drops what was not selected, and by default the onRequest fields.
func (s selection) apply(o object, onRequest ...string) (object, *reply) {
	if s == nil {
		for _, name := range onRequest {
			delete(o, name)
		}
		return o, nil
	}
	unknown := slices.Clone(s)
	maps.DeleteFunc(o, func(field string, _ any) bool {
		unknown = slices.DeleteFunc(unknown, func(name string) bool { return strings.EqualFold(name, field) })
		return field != "id" && field[0] != '@' && !s.has(field)
	})
	if len(unknown) > 0 {
		return nil, errUnknownField(unknown[0])
	}
	return o, nil
}

func (c *call) pageSize(top string) int {
	n, _ := strconv.Atoi(cmp.Or(top, c.preference("odata.maxpagesize")))
	return min(cmp.Or(max(n, 0), defaultPageSize), cmp.Or(c.mb.quirks.MaxPage, maxPageSize))
}

// renderAll never returns a nil list, which would be served as null.
func renderAll[T any](items []T, render func(T) (object, *reply)) ([]object, *reply) {
	list := []object{}
	for _, item := range items {
		o, refusal := render(item)
		if refusal != nil {
			return nil, refusal
		}
		list = append(list, o)
	}
	return list, nil
}

// offsetPage answers with one page of items. Its link counts items, so a
// deletion between two pages makes the client miss one.
func offsetPage[T any](c *call, items []T, render func(*call, T) (object, *reply)) *reply {
	skip, _ := strconv.Atoi(c.query.Get("$skip"))
	skip = min(max(skip, 0), len(items))
	end := min(skip+c.pageSize(c.query.Get("$top")), len(items))
	values, refusal := renderAll(items[skip:end], func(item T) (object, *reply) { return render(c, item) })
	page := object{"value": values}
	if end < len(items) {
		next := maps.Clone(c.query)
		next.Set("$skip", strconv.Itoa(end))
		if c.mb.quirks.EndlessListings {
			next.Set("$skip", "0")
			next.Set("$skiptoken", c.mb.newID())
		}
		page["@odata.nextLink"] = c.mb.server.GraphURL + c.URL.EscapedPath() + "?" + next.Encode()
	}
	return replyOK(page, refusal)
}

var expiredTokenErrors = []*reply{
	server.ErrorReply(410, "SyncStateNotFound", "The sync state generation is not found."),
	server.ErrorReply(400, "syncStateNotFound", "The sync state is not found."),
	server.ErrorReply(400, "SyncStateInvalid", "The sync state is invalid."),
	server.ErrorReply(410, "ResyncRequired", "Resync is required."),
}

// deltaPage answers one request of a folder's delta.
func deltaPage[T any](c *call, folder string, log *itemLog[T], render func(logEntry[T], selection) (object, *reply)) *reply {
	quirks := c.mb.quirks
	if quirks.OverQuota {
		return server.ErrorReply(403, "ErrorQuotaExceeded", "Mailbox has exceeded maximum mailbox size.")
	}
	cursor := logCursor{Folder: folder, Epoch: log.tokenEpoch, Select: c.query.Get("$select"), FirstRoundStart: len(log.changes)}
	if token := cmp.Or(c.query.Get("$skiptoken"), c.query.Get("$deltatoken")); token != "" {
		raw, _ := base64.RawURLEncoding.DecodeString(token)
		if json.Unmarshal(raw, &cursor) != nil || cursor.Folder != folder || cursor.Epoch != log.tokenEpoch {
			if quirks.DeadTokensAreBadRequests {
				return badRequest("BadRequest", "Badly formed token.")
			}
			return expiredTokenErrors[c.mb.stats.Requests%len(expiredTokenErrors)]
		}
	} else if top, _ := strconv.Atoi(c.query.Get("$top")); top > 0 {
		cursor.Remaining, cursor.Limited = top, true
	} else if c.query.Has("$filter") {
		cursor.Remaining, cursor.Limited = 5000, true
	}

	var entries []logEntry[T]
	var done bool
	cursor.AfterEmpty = quirks.EmptyPages && !cursor.AfterEmpty
	if !cursor.AfterEmpty {
		start := cursor.At
		entries, done = log.read(&cursor, c.pageSize(""))
		if quirks.EndlessFeeds && len(entries) > 0 {
			cursor.At, cursor.Repeats, done = start, cursor.Repeats+1, false
		}
	}
	if quirks.Replays && len(entries) > 0 {
		entries = append(entries, entries[0])
	}
	selected := parseSelection(cursor.Select)
	values, refusal := renderAll(entries, func(e logEntry[T]) (object, *reply) {
		if e.removed {
			return object{"id": e.id, "@removed": object{"reason": "deleted"}}, nil
		}
		return render(e, selected)
	})

	link, parameter := "@odata.nextLink", "$skiptoken"
	if done {
		link, parameter = "@odata.deltaLink", "$deltatoken"
		cursor.From, cursor.Limited = cursor.At, false
	}
	token := base64.RawURLEncoding.EncodeToString(server.Marshal(cursor))
	items := c.Segments[len(c.Segments)-2]
	parent := map[string]string{"messages": "mailfolders", "contacts": "contactfolders"}[strings.ToLower(items)]
	self := fmt.Sprintf("%s/v1.0/users/%s/%s('%s')/%s/delta", c.mb.server.GraphURL, c.mb.userID, parent, folder, items)
	return replyOK(object{"value": values, link: self + "?" + parameter + "=" + token}, refusal)
}

// extendedProperties maps a MAPI property's id, as Graph spells it, to its value.
type extendedProperties map[string]string

type wireProperty struct {
	ID    string `json:"id"`
	Value string `json:"value"`
}

var (
	taggedProperty = regexp.MustCompile(`^(\w+) 0[xX]([0-9a-fA-F]{1,4})$`)
	namedProperty  = regexp.MustCompile(`^(\w+) (\{[0-9a-fA-F-]{36}\}) ((?:Name|Id) .+)$`)
)

// propertyID returns the spelling that Graph answers with, which is seldom
// the one it was given.
func propertyID(id string) (string, *reply) {
	if m := taggedProperty.FindStringSubmatch(id); m != nil {
		tag, _ := strconv.ParseUint(m[2], 16, 16)
		return fmt.Sprintf("%s 0x%x", m[1], tag), nil
	}
	if m := namedProperty.FindStringSubmatch(id); m != nil {
		return m[1] + " " + strings.ToLower(m[2]) + " " + m[3], nil
	}
	return "", badRequest("ErrorInvalidExtendedProperty", "The extended property '%s' is invalid.", id)
}

// with returns a copy that has the given properties too.
func (p extendedProperties) with(set []wireProperty) (extendedProperties, *reply) {
	out := extendedProperties{}
	maps.Copy(out, p)
	for _, w := range set {
		id, refusal := propertyID(w.ID)
		if refusal != nil {
			return nil, refusal
		}
		var err error
		switch kind, _, _ := strings.Cut(id, " "); kind {
		case "Integer":
			_, err = strconv.ParseInt(w.Value, 10, 32)
		case "SystemTime":
			var at time.Time
			at, err = time.Parse(time.RFC3339, w.Value)
			if at.Year() < 1601 {
				err = errors.New("MAPI counts time from 1601")
			}
		case "Binary":
			_, err = base64.StdEncoding.DecodeString(w.Value)
		}
		if err != nil {
			return nil, badRequest("ErrorInvalidExtendedPropertyValue", "The value of '%s' is invalid.", w.ID)
		}
		out[id] = w.Value
	}
	return out, nil
}

const odataString = `'((?:[^']|'')*)'`

var (
	expandProperties = regexp.MustCompile(`(?i)singleValueExtendedProperties\(\$filter=(.*)\)`)
	idEquals         = regexp.MustCompile(`(?i)\bid eq ` + odataString)
	propertyFilter   = regexp.MustCompile(`(?i)^singleValueExtendedProperties/Any\(\w+: ?\w+/id eq ` + odataString + ` and \w+/value eq ` + odataString + `\)$`)
	fieldFilter      = regexp.MustCompile(`^(\w+) eq ` + odataString + `$`)
)

// expand adds the properties that $expand asks for. With none to show, the
// field is left out.
func (p extendedProperties) expand(c *call, o object) *reply {
	expand := c.query.Get("$expand")
	m := expandProperties.FindStringSubmatch(expand)
	if m == nil {
		if strings.Contains(strings.ToLower(expand), "singlevalueextendedproperties") {
			return badRequest("ErrorInvalidUrlQueryFilter", "Expanding extended properties needs a filter on id.")
		}
		return nil
	}
	var shown []wireProperty
	for _, asked := range idEquals.FindAllStringSubmatch(m[1], -1) {
		id, refusal := propertyID(asked[1])
		if refusal != nil {
			return refusal
		}
		if value, ok := p[id]; ok {
			shown = append(shown, wireProperty{id, value})
		}
	}
	if shown != nil {
		o["singleValueExtendedProperties"] = shown
	}
	return nil
}

// filteredPage is offsetPage after a $filter. That may test one extended
// property, or the one field that the kind of item offers.
func filteredPage[T any](c *call, items []T, render func(*call, T) (object, *reply),
	field string, value func(T) string, properties func(T) extendedProperties) *reply {
	filter := c.query.Get("$filter")
	if filter == "" {
		return offsetPage(c, items, render)
	}
	var want string
	if m := fieldFilter.FindStringSubmatch(filter); m != nil && strings.EqualFold(m[1], field) {
		want = m[2]
	} else if m := propertyFilter.FindStringSubmatch(filter); m != nil && properties != nil {
		id, refusal := propertyID(m[1])
		if refusal != nil {
			return refusal
		}
		want, value = m[2], func(item T) string { return properties(item)[id] }
	} else {
		return badRequest("BadRequest", "Invalid filter clause: %s", filter)
	}
	want = strings.ReplaceAll(want, "''", "'")
	items = slices.DeleteFunc(slices.Clone(items), func(item T) bool { return !strings.EqualFold(value(item), want) })
	return offsetPage(c, items, render)
}

type wireRecipient struct {
	EmailAddress EmailAddress `json:"emailAddress"`
}

// EmailAddress is an address with a display name.
type EmailAddress struct {
	Name    string `json:"name"`
	Address string `json:"address"`
}

// recipientOf splits an address. Graph repeats the address for a missing name.
func recipientOf(text string) wireRecipient {
	if a, err := mail.ParseAddress(text); err == nil {
		return wireRecipient{EmailAddress{cmp.Or(a.Name, a.Address), a.Address}}
	}
	return wireRecipient{EmailAddress{text, text}}
}

func recipientsOf(list []string) []wireRecipient {
	out := []wireRecipient{}
	for _, text := range list {
		out = append(out, recipientOf(text))
	}
	return out
}

func (r wireRecipient) text() string {
	a := r.EmailAddress
	switch {
	case a.Name == "" || a.Name == a.Address:
		return a.Address
	case strings.ContainsAny(a.Name, `()<>[]:;@\,"`):
		return fmt.Sprintf("%q <%s>", a.Name, a.Address)
	}
	return a.Name + " <" + a.Address + ">"
}

func recipientTexts(list []wireRecipient) (texts []string) {
	for _, r := range list {
		texts = append(texts, r.text())
	}
	return texts
}

type wireBody struct {
	ContentType string `json:"contentType"`
	Content     string `json:"content"`
}

func bodyOf(content string, html bool) wireBody {
	if html {
		return wireBody{"html", content}
	}
	return wireBody{"text", content}
}

func (b wireBody) html() bool { return strings.EqualFold(b.ContentType, "html") }

func formatTime(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// neverNull makes an absent list an empty one, as Graph does.
func neverNull[T any](list []T) []T { return append([]T{}, list...) }
