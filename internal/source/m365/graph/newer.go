package graph

import (
	"errors"
	"net/http"
	"slices"
	"strings"
)

// newerField is one of a request's Newer names. The whole list stands for the type that it
// belongs to, since two types can have fields of one name.
type newerField struct{ list, name string }

func newerFieldOf(newer []string, name string) newerField {
	return newerField{strings.Join(newer, ","), name}
}

// UnknownFields returns those of a request's Newer names that Graph has refused so far.
// Replies lack them.
func (c *Client) UnknownFields(newer []string) []string {
	return slices.DeleteFunc(slices.Clone(newer), func(name string) bool {
		_, unknown := c.unknownFields.Load(newerFieldOf(newer, name))
		return !unknown
	})
}

// selected splits a request's URL around the names in its own $select. A link from a reply
// has none, because it is sent as it is.
func (r *Request) selected() (before string, names []string, after string) {
	at := max(strings.Index(r.URL, "?$select="), strings.Index(r.URL, "&$select="))
	if at < 0 || !strings.HasPrefix(r.URL, "/") {
		return r.URL, nil, ""
	}
	at += len("?$select=")
	list, _, _ := strings.Cut(r.URL[at:], "&")
	return r.URL[:at], strings.Split(list, ","), r.URL[at+len(list):]
}

func (c *Client) dropUnknownFields(r *Request) {
	if unknown := c.UnknownFields(r.Newer); len(unknown) > 0 {
		before, names, after := r.selected()
		names = slices.DeleteFunc(names, func(name string) bool { return slices.Contains(unknown, name) })
		r.URL = before + strings.Join(names, ",") + after
	}
}

// learnUnknownFields reports whether err refuses newer fields that r still selects. Graph also
// answers 400 by mistake, so a reply counts only if it names such a field or blames the $select.
func (c *Client) learnUnknownFields(r *Request, err error) bool {
	refusal, ok := errors.AsType[*Error](err)
	if !ok || refusal.Status != http.StatusBadRequest {
		return false
	}
	message := strings.ToLower(refusal.Message)
	_, names, _ := r.selected()
	blamed := slices.DeleteFunc(slices.Clone(names), func(name string) bool { return !strings.Contains(message, "'"+strings.ToLower(name)+"'") })
	if len(blamed) == 0 && strings.Contains(message, "select") {
		blamed = names
	}
	blamed = slices.DeleteFunc(blamed, func(name string) bool { return !slices.Contains(r.Newer, name) })
	for _, name := range blamed {
		c.unknownFields.Store(newerFieldOf(r.Newer, name), true)
	}
	return len(blamed) > 0
}
