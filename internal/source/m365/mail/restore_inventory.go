package mail

import (
	"context"
	"fmt"
	"slices"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// existing is a message that the mailbox holds.
type existing struct {
	id, folderID string
	info         *backup.MailInfo
	mark         mark
	// unfinished says that it has the unfinishedCategory, which info leaves out.
	unfinished bool
	// inexact says that Exchange gave no MIME for it, so that a difference may be none.
	inexact bool
}

// listedMessage is an entry of a listing with existingFields.
type listedMessage struct {
	message
	Parent     string           `json:"parentFolderId"`
	Modified   timestamp        `json:"lastModifiedDateTime"`
	Properties []graph.Property `json:"singleValueExtendedProperties"`
}

var existingFields = messageFields + ",parentFolderId,lastModifiedDateTime" +
	"&$expand=singleValueExtendedProperties($filter=id%20eq%20" + graph.Literal(markProperty) + ")"

func (m *listedMessage) existing() *existing {
	o := &existing{id: m.ID, folderID: m.Parent, info: m.entry().Mail}
	if len(m.Properties) > 0 {
		o.mark = parseMark(m.Properties[0].Value)
	}
	o.info.Categories, o.unfinished = withoutUnfinished(o.info.Categories)
	return o
}

func (o *existing) isOneOf(keys []Identity) bool {
	return slices.Contains(keys, identify(*o.info)) || slices.Contains(keys, o.mark.of)
}

func (r *restorer) fetchExisting(ctx context.Context, id string) (*existing, error) {
	m, err := outlook.Get[listedMessage](ctx, r.Mailbox, messagePath(id)+"?"+existingFields)
	m.ID = id
	return m.existing(), err
}

// search returns a collection's copies of a message, the last changed first.
func (r *restorer) search(ctx context.Context, collection string, info *backup.MailInfo) (found []*existing, err error) {
	keys := Identities(info)
	// The filter cannot find a message that has no Message-ID, only its restored copy.
	filter := "&$filter=internetMessageId%20eq%20" + graph.Literal(withMessageID(*info).MessageID)
	listed, err := outlook.ListAll[listedMessage](ctx, r.Mailbox, collection+"?$top="+outlook.PageSize+"&"+existingFields+filter)
	slices.SortStableFunc(listed, func(a, b listedMessage) int { return a.Modified.Compare(b.Modified.Time) })
	for _, m := range slices.Backward(listed) {
		if o := m.existing(); o.isOneOf(keys) {
			found = append(found, o)
		}
	}
	return found, err
}

// inventory holds the messages of a collection as they were when it was first needed.
type inventory struct {
	once sync.Once
	err  error

	byID       map[string]*existing
	byIdentity map[Identity][]*existing
}

// find returns the collection's copies of a stored message, with the message itself first.
// One that Exchange cannot list is of no use to its owner, and counts as absent.
func (v *inventory) find(ctx context.Context, box outlook.Mailbox, collection string, m *incoming) ([]*existing, error) {
	v.once.Do(func() {
		listed, err := outlook.ListAround[listedMessage](ctx, box, collection, existingFields)
		if err != nil {
			v.err = fmt.Errorf("list the messages that are there already: %w", err)
		}
		v.byID, v.byIdentity = map[string]*existing{}, map[Identity][]*existing{}
		for i := range listed.Entries {
			o := listed.Entries[i].existing()
			key := identify(*o.info)
			v.byID[o.id], v.byIdentity[key] = o, append(v.byIdentity[key], o)
			if of := o.mark.of; of != "" && of != key {
				v.byIdentity[of] = append(v.byIdentity[of], o)
			}
		}
	})
	var found []*existing
	if itself := v.byID[m.stored.ID]; itself != nil {
		found = append(found, itself)
	}
	for _, key := range m.keys {
		for _, o := range v.byIdentity[key] {
			if o.id != m.stored.ID {
				found = append(found, o)
			}
		}
	}
	return found, v.err
}

// claims holds the ids of the live messages that this run has made, or has matched with a
// stored one. Each is matched once, so that two copies of a message come back as two.
type claims struct{ ids sync.Map }

// take reports whether the message was still free.
func (c *claims) take(id string) bool {
	_, taken := c.ids.LoadOrStore(id, true)
	return !taken
}

func (c *claims) has(id string) bool {
	_, taken := c.ids.Load(id)
	return taken
}
