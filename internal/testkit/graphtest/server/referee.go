package server

import (
	"net/http"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/testkit/referee"
)

// exchange describes a call and its answer, which is nil if a fault takes its place.
func (c *Call) exchange(answer *Reply) referee.Exchange {
	x := referee.Exchange{Method: c.Method, URL: c.URL}
	if isJSON(c.Header) {
		x.Request = c.Body
	}
	if answer != nil && answer.Stream == nil && isJSON(answer.header) {
		x.Status, x.Reply = answer.Status, make([]byte, answer.Length)
		answer.body.fill(x.Reply, answer.From)
	}
	return x
}

func isJSON(h http.Header) bool { return strings.HasPrefix(h.Get("Content-Type"), "application/json") }
