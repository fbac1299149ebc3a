package store

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/kopia/kopia/repo/blob"
	"github.com/kopia/kopia/repo/format"

	"github.com/tidemark-backup/tidemark/internal/outcome"
)

// ErrNotCopy is the answer of a repository to what only a copy can do.
var ErrNotCopy = outcome.NotACopy.Errorf("this repository is not a copy")

// TakeOverOptions say what a take-over keeps besides the state that it returns to.
type TakeOverOptions struct {
	// UndeleteFor is how long the other backups of the copy can be undeleted. It is at least
	// the copy's delay, and a week.
	UndeleteFor time.Duration
	// Carry are the kinds whose later records are kept by a take-over as of an earlier time.
	// Holds always are, and erasures never.
	Carry []Kind
}

const minTakeOverGrace = 7 * 24 * time.Hour

// TakeOverPlan is what a take-over does.
type TakeOverPlan struct {
	// Done says that the place was taken over before, so there is at most some tidying left.
	Done bool `json:"done,omitempty"`
	// Time is the moment of the original that the repository returns to.
	Time time.Time `json:"time,omitzero"`
	// Backups counts those that are listed afterwards.
	Backups int `json:"backups"`
	// Undeletable are the copy's other backups, which count as deleted until Until.
	Undeletable []Brief   `json:"undeletable"`
	Until       time.Time `json:"until,omitzero"`
	// Incomplete are those of either group of which the copy lacks a part.
	Incomplete []Brief `json:"incomplete"`
	// UndoneErasures has the time of each erasure whose data is in one of those backups.
	UndoneErasures []time.Time `json:"undoneErasures"`
	// Alarm, if set, was open at that moment. A take-over as of a time before its Since
	// lists the backups that raised it.
	Alarm *CopyAlarm `json:"alarm,omitempty"`
	// FormerPassphrase says that the copy was opened with an earlier passphrase, or that its
	// key file is damaged. Afterwards only the passphrase that opened it works.
	FormerPassphrase bool `json:"formerPassphrase,omitempty"`
	// Damage has a sentence for each file of the index and batch of records that cannot be
	// read. The repository then needs a repair.
	Damage []string `json:"damage"`
}

// takeOver turns a copy into a repository. That reads every index file of the place, so the
// take-over adds one that puts the others right. A copy ignores it, which leaves the last
// write, the note of the copy's end, as the commit.
type takeOver struct {
	// copy shows the place as it stands, and whole shows it as the repository that it will be.
	copy, whole *Repo
	opts        TakeOverOptions
	survey      *survey
	plan        TakeOverPlan

	// chosen has the records of the state that the repository returns to, and added the others.
	chosen *Catalog
	added  []Addition
	// confirmed is that state's Confirmed.
	confirmed map[string]int64
	// roots are the records of all backups that the repository will keep.
	roots []Record
}

// PlanTakeOver returns what TakeOver would do. It writes nothing.
func PlanTakeOver(ctx context.Context, at Location, opts Options, how TakeOverOptions) (TakeOverPlan, error) {
	return openAndTakeOver(ctx, at, opts, how, true)
}

// TakeOver makes a copy the repository, as it stands or as of at.AsOf. It destroys no backup.
// If it is interrupted, the place is still the same copy or already the repository, and it can
// be run again. It returns ErrNotCopy for a repository that never was a copy.
func TakeOver(ctx context.Context, at Location, opts Options, how TakeOverOptions) (TakeOverPlan, error) {
	return openAndTakeOver(ctx, at, opts, how, false)
}

func openAndTakeOver(ctx context.Context, at Location, opts Options, how TakeOverOptions, dryRun bool) (TakeOverPlan, error) {
	asOf := at.AsOf
	// The cache could show what the storage has lost.
	at.AsOf, opts.CacheDir = "", ""
	r, err := Open(ctx, at, opts)
	if err != nil {
		return TakeOverPlan{}, err
	}
	defer r.Close(ctx)
	plan, err := r.takeOver(ctx, asOf, how, dryRun)
	if err != nil {
		err = fmt.Errorf("take over %s: %w", at, err)
	}
	return plan, err
}

func (r *Repo) takeOver(ctx context.Context, asOf string, how TakeOverOptions, dryRun bool) (_ TakeOverPlan, err error) {
	t := &takeOver{copy: r, whole: r.fork(), opts: how}
	t.plan = TakeOverPlan{Undeletable: []Brief{}, Incomplete: []Brief{}, UndoneErasures: []time.Time{}, Damage: []string{}}
	t.whole.takingOver = true
	defer t.whole.Close(ctx)
	if files := r.view.Load().listing; !r.IsCopy() && len(files.of(copyEndFile)) == 0 {
		return t.plan, ErrNotCopy
	}
	if err := r.storage.err(); err != nil {
		return t.plan, err
	}
	t.survey, err = t.whole.takeSurvey(ctx, !dryRun)
	if err != nil {
		return t.plan, err
	}
	markers := t.survey.files.copyMarkers(r.keys.repoID())
	if len(markers) == 0 {
		t.plan.Done, t.plan.Backups = true, len(t.survey.catalog.Records(Backup, nil))
		if dryRun {
			return t.plan, nil
		}
		return t.plan, t.removeKinds(ctx, copyOnlyKinds...)
	}
	if err := t.decide(ctx, asOf); err != nil || dryRun {
		return t.plan, err
	}
	return t.plan, t.apply(ctx, markers)
}

func (t *takeOver) decide(ctx context.Context, asOf string) error {
	r := t.copy
	// A listing with the newest state that the survey saw is as recent as that.
	var newest []blob.ID
	if states := t.survey.files.of(copyStateFile); len(states) > 0 {
		newest = append(newest, states[len(states)-1].BlobID)
	}
	r.copying = true
	v, err := r.refresh(ctx, nil, newest...)
	if err != nil {
		return err
	}
	if v.copy == nil {
		return errCopyChanged
	}
	state := v.copy.state
	if asOf != "" {
		state, err = stateAsOf(v.copy.history, asOf)
		if err != nil {
			return err
		}
	}
	t.chosen, err = r.catalogOfState(ctx, v, state)
	if err != nil {
		return err
	}
	if err := t.chosen.require(Delete); err != nil {
		return err
	}
	t.plan.Time, t.plan.Until = state.Time, r.Now().Add(max(t.opts.UndeleteFor, state.Delay, minTakeOverGrace))
	t.plan.Alarm, t.confirmed = state.Alarm, state.Confirmed
	for _, damage := range t.chosen.Damaged {
		t.plan.Damage = append(t.plan.Damage, Problem(damage))
	}
	t.plan.FormerPassphrase, err = r.usesSpareKey(ctx)
	if err != nil {
		return err
	}
	return t.chooseRecords(ctx, v, asOf == "")
}

var errCopyChanged = errors.New("another process has written to the copy meanwhile\nstop whatever copies to it, then run the command again")

func (t *takeOver) apply(ctx context.Context, markers []blob.ID) error {
	r := t.whole
	entries, err := t.correctIndex(ctx)
	if err != nil {
		return err
	}
	rosters, err := t.replaceRecords(ctx)
	if err != nil {
		return err
	}
	for some := range slices.Chunk(entries, entriesPerCommit) {
		if err := r.publishEntries(ctx, some); err != nil {
			return err
		}
	}
	// A copy needs none of these, and each would mislead a repository.
	if err := t.removeKinds(ctx, rosterFile, markerFile, leaseFile, runningFile); err != nil {
		return err
	}
	if err := r.storage.remove(ctx, lastLoggedNote); err != nil {
		return err
	}
	// The states go, and retention would then take the backup of a quiet resource for old.
	if len(t.confirmed) > 0 {
		if err := writeNote(ctx, r, r.currentNoteOf("take-over"), CurrentNote{Confirmed: t.confirmed}); err != nil {
			return err
		}
	}
	if t.plan.FormerPassphrase {
		if err := r.storage.putNote(ctx, format.KopiaRepositoryBlobID, blobBytes(r.keys.file.data)); err != nil {
			return err
		}
	}
	if err := t.checkUndisturbed(ctx); err != nil {
		return err
	}
	for _, marker := range markers {
		if err := r.storage.putNote(ctx, endOfCopy(marker), blobBytes(noteTexts[copyEndFile])); err != nil {
			return err
		}
	}

	// From here on the place is the repository, and maintenance makes up for what is not done.
	for id, briefs := range rosters {
		if err := r.writeRoster(ctx, id, briefs); err != nil {
			return err
		}
	}
	// The original's maintenance deletes nothing here, so its condemnations can be taken back.
	return t.removeKinds(ctx, append([]fileKind{condemnationFile}, copyOnlyKinds...)...)
}

// copyOnlyKinds mean nothing once a copy has ended. Its markers stay, like their ends.
var copyOnlyKinds = []fileKind{spareKeyFile, copyStateFile, partialFile, resendFile}

// removeKinds removes only files that the survey saw, and so none of a later backup.
func (t *takeOver) removeKinds(ctx context.Context, kinds ...fileKind) error {
	var files []blob.Metadata
	for _, kind := range kinds {
		files = append(files, t.survey.files.of(kind)...)
	}
	return t.whole.removeAll(ctx, files)
}

// checkUndisturbed fails if a run of the copy has written anything since the survey.
func (t *takeOver) checkUndisturbed(ctx context.Context) error {
	r := t.whole
	return r.withProbe(ctx, func(probe blob.ID) error {
		files, err := r.listWith(ctx, "", probe)
		if err != nil {
			return err
		}
		for _, file := range slices.Concat(files.of(packFile), files.of(indexFileKind), files.of(copyStateFile), files.of(copyEndFile)) {
			id := file.BlobID
			_, own := r.ownSessions.Load(sessionOf(id))
			if !own && !t.survey.view.listing.has(id) && t.survey.packs[id] == nil {
				return errCopyChanged
			}
		}
		return nil
	})
}
