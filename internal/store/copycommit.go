package store

import (
	"context"
	"errors"
	"maps"
	"slices"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/content"
)

// commit writes the new state, from which on the copy lists the new backups. It reads their
// records from the copy, and returns the catalog of the state.
func (r *copyRound) commit(ctx context.Context, lastTry bool) (*Catalog, error) {
	state := r.state
	state.Files = slices.DeleteFunc(stateFiles(r.original.view.listing), func(id blob.ID) bool { return !r.sound[id] && !r.hasSound(id) })
	state.Lacking = lackingIn(r.held, r.offered)
	catalog, err := r.to.pin(ctx, state)
	if err != nil {
		return nil, err
	}
	if len(catalog.Damaged) > 0 {
		catalog, err = r.setAsideDamage(ctx, catalog, lastTry)
		if err != nil {
			return nil, err
		}
	}

	for _, info := range slices.Concat(catalog.goneBatches, catalog.unreadable) {
		state.Unread = append(state.Unread, info.ContentID)
	}

	var withheld []Record
	if r.mayLackContent(catalog) {
		// What the copy has listed before stays listed: damage there is for a verification to name.
		promised := versionsOf(r.listed())
		fresh := slices.DeleteFunc(catalog.restorable(), func(record Record) bool { return promised[versionOf(record)] })
		withheld, err = r.to.findIncomplete(ctx, r.held, fresh)
		if err != nil {
			return nil, err
		}
	}
	state.Withheld = idsOf(withheld)
	r.account(state, catalog)
	if err := r.carryConfirmations(ctx, catalog); err != nil {
		return nil, err
	}
	if err := r.findLeaving(ctx); err != nil {
		return nil, err
	}
	if err := r.storeState(ctx); err != nil {
		return nil, err
	}
	r.summarize(catalog)
	r.report.Withheld = append([]Brief{}, briefsOfRecords(withheld)...)
	return catalog, nil
}

// carryConfirmations notes in the new state until when its backups were current. The original
// may since have confirmed a backup that the state lacks or withholds, and that is left out.
func (r *copyRound) carryConfirmations(ctx context.Context, catalog *Catalog) error {
	confirmed, err := r.from.joinCurrentNotes(ctx, r.original.files)
	if err != nil || len(confirmed) == 0 {
		return err
	}
	listed := catalog.IDs(Backup)
	maps.DeleteFunc(confirmed, func(id string, _ int64) bool { return !listed[id] || slices.Contains(r.state.Withheld, id) })
	r.state.Confirmed = confirmed
	return nil
}

// storeState writes the new state, and checks that it counts.
func (r *copyRound) storeState(ctx context.Context) error {
	id := r.state.id
	if err := writeNote(ctx, r.to, id, r.state); err != nil {
		return err
	}
	r.to.pinned.Store(nil)
	v, err := r.to.refresh(ctx, nil, id)
	switch {
	case errors.Is(err, errStale):
		// Another run may have removed the state as void.
		return errOvertaken
	case err != nil:
		return err
	case v.copy == nil:
		return ErrTakenOver
	case v.copy.history.isVoid(id):
		return errOvertaken
	}
	return nil
}

// pin has a Repo show a state that is not stored yet, and returns its catalog.
func (r *Repo) pin(ctx context.Context, state *copyState) (*Catalog, error) {
	r.pinned.Store(new(*state))
	v, err := r.refresh(ctx, nil)
	if err != nil {
		return nil, err
	}
	if ended := len(v.listing.copyMarkers(r.keys.repoID())) == 0; ended && endsUnknownTo(v.listing, listingOf(state.Files)) {
		return nil, ErrTakenOver
	}
	return r.catalogOf(ctx, v)
}

func listingOf(ids []blob.ID) listing {
	files := listing{}
	for _, id := range ids {
		files[id] = blob.Metadata{BlobID: id}
	}
	return files
}

// setAsideDamage deals with records and index files that cannot be read in the copy. They are
// sent again. If that does not help, the state does without them.
func (r *copyRound) setAsideDamage(ctx context.Context, catalog *Catalog, lastTry bool) (*Catalog, error) {
	var packs []string
	for _, info := range catalog.unreadable {
		packs, r.state.Lacking = append(packs, string(info.PackBlobID)), append(r.state.Lacking, info.PackBlobID)
	}
	if err := r.to.RequestResend(ctx, packs); err != nil {
		return nil, err
	}
	if !lastTry || len(catalog.view.damaged) > 0 {
		return nil, errOvertaken
	}
	return r.to.pin(ctx, r.state)
}

// mayLackContent reports whether the new backups have to be walked. A backup was whole when it
// was committed, so it is whole in a copy that has every index file, every pack that the index
// offers, and every content that has been marked since the last state.
func (r *copyRound) mayLackContent(now *Catalog) bool {
	head := r.history.head()
	if len(r.damage)+len(r.state.Lacking)+len(head.Lacking)+len(head.Withheld) > 0 || !r.original.losses.none() || len(r.tips) != 1 {
		return true
	}
	before, v := r.tips[0].view, r.original.view
	for _, id := range head.Files {
		if file := before.files[id]; file != nil && v.files[id] == nil && !v.layout.supersedes(file.place) {
			return true
		}
	}
	earlier := listingOf(head.Files)
	for id, file := range v.files {
		if now.view.files[id] == nil {
			return true
		}
		if earlier.has(id) {
			continue
		}
		for _, marked := range file.marked() {
			info, _ := v.entry(marked)
			if was, _ := before.entry(marked); info.Deleted && !was.Deleted && marked.Prefix() != recordPrefix && !r.held.holds(info) {
				return true
			}
		}
	}
	// The index does not offer what is in a condemned pack, but a backup may still need it.
	return slices.ContainsFunc(r.original.sortedPacks(), func(pack *packState) bool {
		return pack.named && (!r.held.has(pack.BlobID) || !r.before.listing.has(partialPrefix+pack.BlobID) && r.held.has(partialPrefix+pack.BlobID))
	})
}

// holds reports whether the files of a copy have a content at the place that an entry gives,
// with no sign of damage.
func (l listing) holds(info content.Info) bool {
	pack := info.PackBlobID
	return l[pack].Length >= endOf(info) && !l.has(partialPrefix+pack) && !l.has(resendPrefix+pack)
}

// findIncomplete returns the records that need a content which a copy with some files lacks.
// It reads directories, but no data from packs that were sent whole.
func (r *Repo) findIncomplete(ctx context.Context, files listing, records []Record) (incomplete []Record, err error) {
	v := r.view.Load()
	check := func(ctx context.Context, id content.ID) error {
		if info, _ := v.entry(id); info.PackBlobID != "" && files.holds(info) || slices.ContainsFunc(v.allEntries(id), files.holds) {
			return nil
		}
		// This machine's cache may have a pack that another's run has removed from the copy.
		return r.checkStored(ctx, id)
	}
	walker := r.newReachWalker(check)
	for _, record := range records {
		damage, err := walker.walk(ctx, rootsOf(record))
		if err != nil {
			return nil, err
		}
		if damage != nil {
			// The walker would take the damaged directories for checked.
			incomplete, walker = append(incomplete, record), r.newReachWalker(check)
		}
	}
	return incomplete, nil
}

func rootsOf(records ...Record) (roots []ObjectID) {
	for _, record := range records {
		if record.Root != "" {
			roots = append(roots, record.Root)
		}
	}
	return roots
}

func idsOf(records []Record) (ids []string) {
	for _, record := range records {
		ids = append(ids, record.ID)
	}
	return ids
}
