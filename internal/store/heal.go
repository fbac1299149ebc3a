package store

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/kopia/kopia/repo/compression"
	"github.com/kopia/kopia/repo/content"
)

// Donor is a copy that a repair may take from, and what it has taken.
type Donor struct {
	Name string `json:"name"`
	// IndexFiles and Contents count what it gave. Bytes is the size of the contents.
	IndexFiles int   `json:"indexFiles"`
	Contents   int   `json:"contents"`
	Bytes      int64 `json:"bytes"`
	// Error says why it could not be opened, or stopped answering. It may then have
	// what is still lost.
	Error string `json:"error,omitempty"`

	// Repo is nil if it could not be opened.
	Repo *Repo `json:"-"`
}

// Healer stores again what a repository has lost, from the first of its copies that
// has it. It takes only what authenticates, and only what a record of the repository
// still needs, so nothing that was deleted or erased comes back.
type Healer struct {
	repo *Repo

	mu     sync.Mutex
	donors []Donor
}

// NewHealer takes nothing yet.
func (r *Repo) NewHealer(donors []Donor) *Healer {
	return &Healer{repo: r, donors: slices.Clone(donors)}
}

// Donors says what each copy has given so far.
func (h *Healer) Donors() []Donor {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Clone(h.donors)
}

// ask tries the copies in turn until take succeeds with one, and returns that one's
// index, or -1. A copy that fails for another reason than damage is not asked again.
func (h *Healer) ask(ctx context.Context, take func(from *Repo) error) (int, error) {
	for i, donor := range h.Donors() {
		if donor.Error != "" {
			continue
		}
		switch err := take(donor.Repo); {
		case err == nil:
			return i, nil
		case ctx.Err() != nil:
			return -1, context.Cause(ctx)
		case !errors.Is(err, ErrDamaged):
			h.note(i, func(d *Donor) { d.Error = err.Error() })
		}
	}
	return -1, nil
}

func (h *Healer) note(donor int, change func(*Donor)) {
	h.mu.Lock()
	defer h.mu.Unlock()
	change(&h.donors[donor])
}

// take stores a content again, from any of the names under which a copy has its bytes.
func (h *Healer) take(ctx context.Context, id content.ID, names ...content.ID) (taken bool, err error) {
	var (
		data  []byte
		codec compression.HeaderID
	)
	donor, err := h.ask(ctx, func(from *Repo) (err error) {
		for _, name := range names {
			data, codec, err = h.readFrom(ctx, from, name)
			if !errors.Is(err, ErrDamaged) {
				break
			}
		}
		return err
	})
	if donor < 0 {
		return false, err
	}
	if _, err := h.repo.store(ctx, id.Prefix(), data, codec); err != nil {
		return false, err
	}
	h.note(donor, func(d *Donor) { d.Contents, d.Bytes = d.Contents+1, d.Bytes+int64(len(data)) })
	return true, nil
}

// readFrom also looks where the repository's own index places the content, since a
// copy gets a pack before the index file that names it.
func (h *Healer) readFrom(ctx context.Context, from *Repo, id content.ID) ([]byte, compression.HeaderID, error) {
	info, _ := from.view.Load().entry(id)
	data, err := from.readContent(ctx, id)
	for _, place := range h.repo.placesOf(id) {
		if errors.Is(err, ErrDamaged) {
			info = place
			data, err = from.readStored(ctx, place)
		}
	}
	return data, info.CompressionHeaderID, err
}

// HealRecords takes the batches of records that are lost, also those that an earlier
// repair gave up and that may still return. It comes after RebuildIndex, and returns
// the backups that are listed again.
func (h *Healer) HealRecords(ctx context.Context) ([]Brief, error) {
	r := h.repo
	if len(h.donors) == 0 {
		return nil, nil
	}
	s, err := r.takeSurvey(ctx, true)
	if err != nil {
		return nil, err
	}
	for _, id := range s.missingBatches() {
		if _, err := h.take(ctx, id, id, spareOf(id)); err != nil {
			return nil, err
		}
	}
	if err := r.publishEntries(ctx, nil); err != nil {
		return nil, err
	}
	return r.listedSince(ctx, s.catalog)
}

// missingBatches returns those that the repository should be able to read, and cannot.
func (s *survey) missingBatches() []content.ID {
	missing := maps.Clone(s.catalog.givenUp)
	for _, b := range s.lost {
		missing[b.id] = true
	}
	for _, info := range s.catalog.unreadable {
		// One in a condemned pack is the commit of an abandoned session.
		missing[info.ContentID] = s.view.usable(info)
	}
	for _, b := range s.catalog.batches {
		delete(missing, b.ContentID)
	}
	maps.DeleteFunc(missing, func(id content.ID, wanted bool) bool { return !wanted || s.catalog.wasMerged(id) })
	return slices.Collect(maps.Keys(missing))
}

// listedSince returns the backups that an earlier catalog lacks.
func (r *Repo) listedSince(ctx context.Context, earlier *Catalog) ([]Brief, error) {
	catalog, err := r.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	before := earlier.IDs(Backup)
	return briefsOfRecords(catalog.Records(Backup, func(record *Record) bool { return !before[record.ID] })), nil
}

// HealContents walks all that the records keep, and takes each content that the Checker
// knows or finds to be lost. That includes what an earlier repair has marked. It comes
// after Scan, and leaves the Checker with the losses that no copy could make good.
func (h *Healer) HealContents(ctx context.Context, c *Checker) error {
	if len(h.donors) == 0 {
		return nil
	}
	// Backups share contents, and each walk has to wait until a shared one is back.
	var attempts sync.Map
	_, err := h.repo.newReachWalker(func(ctx context.Context, id content.ID) error {
		if _, err := c.checkContent(ctx, id, false); !errors.Is(err, ErrDamaged) {
			return err
		}
		attempt, _ := attempts.LoadOrStore(id, sync.OnceValue(func() error { return h.healContent(ctx, id) }))
		return attempt.(func() error)()
	}).walk(ctx, c.survey.catalog.roots())
	if err != nil {
		return err
	}
	if err := h.repo.publishEntries(ctx, nil); err != nil {
		return err
	}
	c.forgetMoved()
	return nil
}

// healContent is no error if nobody has the content: the verification names that.
func (h *Healer) healContent(ctx context.Context, id content.ID) error {
	if taken, err := h.take(ctx, id, id); taken || err != nil {
		return err
	}
	// An older pack of the repository's own may still have it.
	data, err := h.repo.readContent(ctx, id)
	if err != nil {
		return ignoreDamage(err)
	}
	info, _ := h.repo.view.Load().entry(id)
	_, err = h.repo.store(ctx, id.Prefix(), data, info.CompressionHeaderID)
	return err
}

// roots returns the directories that the records keep.
func (c *Catalog) roots() (roots []ObjectID) {
	for _, b := range c.batches {
		for record := range b.all() {
			if record.Root != "" && !c.isRemoved(record) {
				roots = append(roots, ObjectID(strings.Clone(string(record.Root))))
			}
		}
	}
	return roots
}

// forgetMoved drops the losses whose content the index now places in another pack.
func (c *Checker) forgetMoved() {
	c.mu.Lock()
	defer c.mu.Unlock()
	v := c.repo.view.Load()
	maps.DeleteFunc(c.lost, func(id content.ID, l loss) bool {
		info, _ := v.entry(id)
		return !info.Deleted && info.PackBlobID != l.PackBlobID
	})
}
