package drives

import (
	"cmp"
	"encoding/base64"
	"encoding/binary"
	"maps"
	"net/http"
	"slices"
	"strconv"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// deltaToken is all that a next or delta link carries.
type deltaToken struct {
	Drive, Epoch  int32
	Position      int32 // in the log
	Sum           uint32
	Round, Offset int32 // Round is zero in a delta link
	Page          int32
	Top           int32
	Fields        fieldSet
	Sharing       bool
	AfterEmpty    bool
}

func (d *Drive) link(token *deltaToken) string {
	address := cmp.Or(d.feed.LinkOrigin, d.sp.GraphURL) + "/v1.0/drives/" + d.ID + "/root/delta"
	if token == nil {
		return address
	}
	raw, err := binary.Append(nil, binary.BigEndian, token)
	server.Must(err)
	return address + "?token=" + base64.RawURLEncoding.EncodeToString(raw)
}

const (
	keptRounds   = 16
	maxDeltaPage = 2000
)

// wantsSharing reads the three preferences that only work together.
func (c *call) wantsSharing() (sharing, hierarchical bool, refusal *reply) {
	_, removed := c.Prefers("deltashowremovedasdeleted")
	_, gaps := c.Prefers("deltatraversepermissiongaps")
	_, sharing = c.Prefers("deltashowsharingchanges")
	_, hierarchical = c.Prefers("hierarchicalsharing")
	allowed := c.Has("Sites.FullControl.All")
	switch {
	case !allowed && sharing && c.Quirks().SharingHeadersResync:
		if c.Query.Get("token") != "" {
			refusal = c.drive.resync()
		}
	case !allowed && c.Quirks().IgnoreSharingHeaders:
		return false, false, nil
	case sharing && (!removed || !gaps):
		refusal = server.InvalidRequest("deltashowsharingchanges needs deltashowremovedasdeleted and deltatraversepermissiongaps.")
	case !allowed && (sharing || gaps):
		refusal = accessDenied()
	}
	return sharing, hierarchical, refusal
}

func (d *Drive) resync() *reply {
	r := server.ErrorReply(http.StatusGone, cmp.Or(d.resyncCode, "resyncRequired"), "Resync required. Replace any local items with the server's version.")
	if !d.feed.NoResyncLocation {
		r.With("Location", d.link(nil))
	}
	return r
}

// deltaToken reads the request's token, or makes the first from its options.
func (c *call) deltaToken(sharing bool) (token deltaToken, refusal *reply) {
	d, text := c.drive, c.Query.Get("token")
	if text == "" || text == "latest" {
		top, err := strconv.Atoi(cmp.Or(c.Option("top"), "200"))
		if err != nil || top < 1 {
			return token, server.InvalidRequest("$top is not valid.")
		}
		token = deltaToken{Drive: int32(d.index), Epoch: int32(d.tokenEpoch), Top: int32(min(top, maxDeltaPage)), Sharing: sharing}
		token.Position, token.Sum = int32(len(d.log)), d.logSum(len(d.log))
		token.Fields, refusal = c.selectedFields()
		return token, refusal
	}
	if _, err := binary.Decode(server.DecodeBase64(text), binary.BigEndian, &token); err != nil || token.Position < 0 || token.Offset < 0 || token.Top < 1 {
		return token, server.InvalidRequest("The token is not valid.")
	}
	if int(token.Drive) != d.index || int(token.Epoch) != d.tokenEpoch ||
		int(token.Position) > len(d.log) || token.Sum != d.logSum(int(token.Position)) ||
		token.Round != 0 && (d.rounds[int(token.Round)] == nil || int(token.Offset) > len(d.rounds[int(token.Round)].entries)) ||
		d.feed.ResyncOnPrefer && token.Sharing != sharing {
		return token, d.resync()
	}
	return token, nil
}

func serveDelta(c *call, top *item) *reply {
	d := c.drive
	if top.n != 0 {
		return server.ErrorReply(http.StatusNotImplemented, "notSupported", "Business drives have a delta only for their root.")
	}
	sharing, hierarchical, refusal := c.wantsSharing()
	if refusal != nil {
		return refusal
	}
	token, refusal := c.deltaToken(sharing)
	if refusal != nil {
		return refusal
	}
	r := d.rounds[int(token.Round)]
	if r == nil {
		r = d.newRound(int(token.Position), c.Query.Get("token") == "", sharing)
		token.Round = int32(d.lastRound)
	}
	if c.Query.Get("token") == "latest" {
		r.entries = nil
	}

	size, more := d.pageSize(token)
	from := int(token.Offset)
	if from+size >= len(r.entries) {
		d.extend(r, sharing)
	}
	to := min(from+size, len(r.entries))
	w := c.itemWriter(token.Fields)
	w.feed, w.hierarchical, w.b = d.feed, hierarchical, make([]byte, 0, 512+(to-from)*900)
	w.raw(`{"value":[`)
	for _, e := range r.entries[from:to] {
		it := d.at(e.n)
		if e.beforeChange != 0 {
			w.item(it, d.log[e.beforeChange-1].before, false)
		} else if !it.unreported {
			w.item(it, &it.state, e.sharing && sharing)
		}
	}
	w.raw("]")

	next, name := token, "@odata.nextLink"
	switch {
	case to < len(r.entries) || more:
		next.Offset, next.Page, next.AfterEmpty = int32(to), token.Page+1, from == to
	case d.feed.Loop == LoopFreshLinks:
		next.Offset, next.Page = 0, token.Page+1
	case d.feed.Loop == NoLoop:
		name = "@odata.deltaLink"
		next = deltaToken{Drive: token.Drive, Epoch: token.Epoch, Position: int32(r.end), Sum: d.logSum(r.end),
			Top: token.Top, Fields: token.Fields, Sharing: sharing}
	}
	if next.Round != 0 {
		d.keepRound(int(next.Round), r)
	}
	w.key(name)
	w.text(d.link(&next))
	w.raw("}")
	return server.RawJSONReply(http.StatusOK, w.b)
}

// pageSize returns the size of the page, and whether another must follow even if it is empty.
func (d *Drive) pageSize(token deltaToken) (size int, more bool) {
	size = min(int(token.Top), cmp.Or(d.feed.PageSize, maxDeltaPage))
	if !d.feed.EmptyPages {
		return size, false
	}
	roll := server.Mix(d.feed.Seed ^ uint64(token.Round)<<32 ^ uint64(token.Page))
	if roll%4 == 0 && !token.AfterEmpty {
		return 0, true
	}
	return 1 + int(roll>>8%uint64(size)), roll%4 == 1 && !token.AfterEmpty
}

// keepRound holds a round for its later pages, and forgets the oldest.
func (d *Drive) keepRound(id int, r *round) {
	d.rounds[id] = r
	if len(d.rounds) > keptRounds {
		delete(d.rounds, slices.Min(slices.Collect(maps.Keys(d.rounds))))
	}
}
