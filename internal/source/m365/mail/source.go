package mail

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pim"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Kind is a kind of data in a mailbox.
type Kind string

// The kinds, as --data names them.
const (
	Email    Kind = "email"
	Contacts Kind = "contacts"
	Events   Kind = "events"
)

// kindNames has the words that people use for each kind, in the singular.
var kindNames = map[string]Kind{
	"email": Email, "e-mail": Email, "mail": Email, "message": Email,
	"contact": Contacts, "event": Events, "calendar": Events,
}

// ParseKinds reads the values of --data.
func ParseKinds(names []string) ([]Kind, error) {
	var kinds []Kind
	for _, name := range names {
		kind, known := kindNames[strings.TrimSuffix(strings.ToLower(strings.TrimSpace(name)), "s")]
		if !known {
			return nil, fmt.Errorf("unknown kind of data %q: use email, contacts or events", name)
		}
		kinds = append(kinds, kind)
	}
	return kinds, nil
}

// Options choose what is read.
type Options struct {
	// Data is all kinds when empty. A kind that is not read stays in the backup
	// as it was.
	Data []Kind
	// ExcludeFolders leaves out mail folders, with all below them. Each is a
	// path, which may begin with a standard folder's alias or English name.
	ExcludeFolders []string
}

type part struct {
	kind   Kind
	top    string
	source source.Source
}

type mailboxSource struct {
	parts []part
	data  []Kind
}

// NewSource returns the source of one user's mailbox.
func NewSource(c *graph.Client, userID string, o Options) source.Source {
	return mailboxSource{data: o.Data, parts: []part{
		{Email, topID, mailSource{outlook.New(c, userID), o.ExcludeFolders}},
		{Contacts, record.ContactsID, pim.Contacts(c, userID)},
		{Events, record.EventsID, pim.Events(c, userID)},
	}}
}

// partState is what is stored for each kind.
type partState struct {
	State []byte `json:"state"`
	// Read is the start of the last run that read this kind.
	Read time.Time `json:"read"`
	// Due says that a full backup skipped this kind, so that its next reading has to be a full one.
	Due bool `json:"due,omitempty"`
}

// partBase narrows the base to one kind of data: its own state and its own failed items.
type partBase struct {
	source.Base
	top   string
	state partState
}

func (b partBase) State() []byte { return b.state.State }
func (b partBase) Full() bool    { return b.state.Due }

func (b partBase) Failed(ctx context.Context) ([]source.Known, error) {
	failed, err := b.Base.Failed(ctx)
	return slices.DeleteFunc(slices.Clone(failed), func(k source.Known) bool { return topOf(k.ID) != b.top }), err
}

// topOf says which of the three folders an id belongs in.
func topOf(id string) string {
	if top, _, _ := strings.Cut(id, "/"); top == record.ContactsID || top == record.EventsID {
		return top
	}
	return topID
}

func (s mailboxSource) Changes(ctx context.Context, base source.Base, emit func(source.Collection) error) (source.Summary, error) {
	states := map[Kind]partState{}
	if stored := base.State(); stored != nil {
		if err := json.Unmarshal(stored, &states); err != nil {
			return source.Summary{}, fmt.Errorf("the stored state of the mailbox is damaged: %w", err)
		}
	}
	total := source.Summary{Full: true}
	reported := map[string]func(string) bool{}
	anyRead := false
	for _, p := range s.parts {
		state := states[p.kind]
		state.Due = state.Due || base.Full()
		states[p.kind] = state
		if len(s.data) > 0 && !slices.Contains(s.data, p.kind) {
			total.Excluded = append(total.Excluded, state.notReadNote(p.top))
			continue
		}
		started := time.Now().UTC().Truncate(time.Second)
		var emitted atomic.Bool
		summary, err := p.source.Changes(ctx, partBase{base, p.top, state}, func(c source.Collection) error {
			emitted.Store(true)
			return emit(c)
		})
		if err != nil {
			// Mail that has been read is not thrown away for want of, say, the
			// permission to read contacts.
			if !anyRead || emitted.Load() || graph.EndsRun(ctx, err) {
				return source.Summary{}, notAbsent(err, anyRead)
			}
			total.Errors = append(total.Errors, backup.Problem{Path: p.top, Message: err.Error()})
			continue
		}
		anyRead = true
		states[p.kind] = partState{State: summary.State, Read: started}
		total.Full = total.Full && summary.Full
		total.Errors = append(total.Errors, summary.Errors...)
		total.Warnings = append(total.Warnings, summary.Warnings...)
		total.Excluded = append(total.Excluded, summary.Excluded...)
		if summary.Reported != nil {
			reported[p.top] = summary.Reported
		}
	}
	if len(reported) > 0 {
		total.Reported = func(id string) bool {
			inFeed := reported[topOf(id)]
			return inFeed == nil || inFeed(id)
		}
	}
	var err error
	total.State, err = json.Marshal(states)
	return total, err
}

func (s partState) notReadNote(top string) string {
	if s.Read.IsZero() {
		return top
	}
	return fmt.Sprintf("%s (not read: kept as of %s)", top, s.Read.Format(time.RFC3339))
}

// notAbsent hides ErrAbsent if another kind of data has been read. The mailbox exists
// then, and must not be skipped as missing.
func notAbsent(err error, answered bool) error {
	if answered && errors.Is(err, source.ErrAbsent) {
		return errors.New(err.Error())
	}
	return err
}
