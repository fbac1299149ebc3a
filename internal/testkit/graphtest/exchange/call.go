package exchange

import (
	"cmp"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// call is one request to a mailbox.
type call struct {
	*server.Call
	mb *Mailbox
	// ids are the path segments that matched a * of the route.
	ids   []string
	query url.Values // keys in lower case
}

// decode reads the JSON body into v. The body may have only the allowed
// fields, a list with spaces between, and annotations.
func (c *call) decode(v any, allowed string) *reply {
	var fields map[string]json.RawMessage
	if !strings.HasPrefix(c.Header.Get("Content-Type"), "application/json") || json.Unmarshal(c.Body, &fields) != nil {
		return errUnreadableBody
	}
	for name := range fields {
		if !strings.HasPrefix(name, "@odata.") && !slices.Contains(strings.Fields(allowed), name) {
			return badRequest("ErrorInvalidPropertySet", "Set action is invalid for property %s.", name)
		}
	}
	if json.Unmarshal(c.Body, v) != nil {
		return errUnreadableBody
	}
	return nil
}

// unknownField returns a field of the $select, the $expand or the body that MailboxQuirks.UnknownFields lists.
func (c *call) unknownField() string {
	if c.mb.quirks.UnknownFields == "" {
		return ""
	}
	var body map[string]json.RawMessage
	_ = json.Unmarshal(c.Body, &body) // the handler refuses a body that it cannot read
	named := parseSelection(c.query.Get("$select") + "," + c.query.Get("$expand"))
	for name := range strings.SplitSeq(c.mb.quirks.UnknownFields, ",") {
		if named.has(name) || body[name] != nil {
			return name
		}
	}
	return ""
}

func errUnknownField(name string) *reply {
	return badRequest("RequestBroker--ParseUri", "Could not find a property named '%s'.", name)
}

func (c *call) preference(name string) string {
	value, _ := c.Prefers(name)
	return value
}

type handler func(*call) *reply

// on returns a handler that finds what the path names, and passes it to handle.
func on[T any](find func(*call) (T, *reply), handle func(*call, T) *reply) handler {
	return func(c *call) *reply {
		target, refusal := find(c)
		if refusal != nil {
			return refusal
		}
		return handle(c, target)
	}
}

// get returns a handler that answers with what the path names.
func get[T any](find func(*call) (T, *reply), render func(*call, T) (object, *reply)) handler {
	return on(find, func(c *call, target T) *reply { return replyOK(render(c, target)) })
}

// found turns the nil of a failed lookup into Exchange's 404.
func found[T any](target *T) (*T, *reply) {
	if target == nil {
		return nil, errNoItem
	}
	return target, nil
}

// replyOK answers with an object, unless rendering it was refused.
func replyOK(o object, refusal *reply) *reply {
	return cmp.Or(refusal, server.JSONReply(http.StatusOK, o))
}

func replyCreated(o object, refusal *reply) *reply {
	return cmp.Or(refusal, server.JSONReply(http.StatusCreated, o))
}

func replyStream(write func(io.Writer) error) *reply {
	r := server.EmptyReply(http.StatusOK).With("Content-Type", "text/plain")
	r.Stream = write
	return r
}

// These replies are shared between requests, and must not be changed.
var (
	errNoItem         = server.ErrorReply(404, "ErrorItemNotFound", "The specified object was not found in the store.")
	errRequestTooBig  = server.ErrorReply(413, "RequestEntityTooLarge", "The request exceeds the maximum size.")
	errUnreadableBody = server.ErrorReply(400, "UnableToDeserializePostBody", "were unable to deserialize")
	errFolderExists   = server.ErrorReply(409, "ErrorFolderExists", "A folder with the specified name already exists.")
)

func badRequest(code, format string, args ...any) *reply {
	return server.ErrorReply(400, code, fmt.Sprintf(format, args...))
}

func injectedError(status int, code string) *reply {
	if status == 0 {
		return nil
	}
	return server.ErrorReply(status, code, "The operation failed.")
}
