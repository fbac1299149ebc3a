// Package referee checks traffic with Microsoft Graph against a schema that we
// did not write: the Go SDK, which Microsoft generates from the service's metadata.
//
// It checks a request's route, method and query options, each name in $select and
// $expand, and each property, type of value and enum value in the JSON of a request
// or a reply. It does not read $filter, headers, or what a text holds.
//
// The SDK is read as source code, a file at a time as it is needed. Linking it and
// walking it by reflection would put all of it into every test binary.
package referee

import (
	"encoding/json"
	"fmt"
	"net/url"
	"slices"
	"sync"
)

// Exchange is one request to Graph and the reply to it.
type Exchange struct {
	Method string
	// URL has a path that begins with /v1.0.
	URL *url.URL
	// Request and Reply are the bodies that are JSON. Any other is nil.
	Request, Reply []byte
	Status         int
}

// Referee collects what is wrong with the exchanges that it is shown. Its zero
// value is ready, and it is safe for concurrent use.
type Referee struct {
	mu    sync.Mutex
	fouls []Foul
}

// Foul is something that the schema does not allow.
type Foul struct {
	// What names the fault alone, such as "property Message.subjet".
	What string
	// Request is the first that had it or, with InReply, whose reply did.
	Request string
	InReply bool
}

func (f Foul) String() string {
	where := f.Request
	if f.InReply {
		where = "the reply to " + where
	}
	return fmt.Sprintf("Microsoft's SDK knows no %s (in %s)", f.What, where)
}

// Watch checks one exchange.
func (r *Referee) Watch(x Exchange) {
	c := &check{request: x.Method + " " + x.URL.RequestURI()}
	c.exchange(x)
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, foul := range c.fouls {
		if !excused(foul.What) && !slices.ContainsFunc(r.fouls, func(seen Foul) bool { return seen.What == foul.What && seen.InReply == foul.InReply }) {
			r.fouls = append(r.fouls, foul)
		}
	}
}

// Take returns the fouls so far, each once, and forgets them.
func (r *Referee) Take() []Foul {
	r.mu.Lock()
	defer r.mu.Unlock()
	fouls := r.fouls
	r.fouls = nil
	return fouls
}

// check is the work on one exchange.
type check struct {
	request string
	inReply bool
	fouls   []Foul
}

func (c *check) foul(format string, args ...any) {
	what := fmt.Sprintf(format, args...)
	// A page of a thousand items repeats its faults a thousand times.
	if !slices.ContainsFunc(c.fouls, func(seen Foul) bool { return seen.What == what && seen.InReply == c.inReply }) {
		c.fouls = append(c.fouls, Foul{what, c.request, c.inReply})
	}
}

func (c *check) exchange(x Exchange) {
	op := c.route(x.Method, x.URL.EscapedPath())
	if op == nil {
		return
	}
	c.query(op, x.URL.RawQuery)
	// A route that takes or gives bytes may carry a file that happens to be JSON.
	if op.body != (symbol{}) {
		c.document(op.body, x.Request)
	}
	c.inReply = true
	if x.Status >= 400 {
		c.document(symbol{"models/odataerrors", "ODataError"}, x.Reply)
	} else if op.reply != (symbol{}) {
		c.document(op.reply, x.Reply)
	}
}

func (c *check) document(typ symbol, text []byte) {
	if len(text) == 0 {
		return
	}
	var object map[string]any
	if err := json.Unmarshal(text, &object); err != nil {
		c.foul("%s that is not a JSON object", typ.name)
		return
	}
	c.object(modelOf(typ), object)
}
