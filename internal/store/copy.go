package store

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/kopia/kopia/repo/blob"
)

// CopyOptions say where a copy is, and how to bring it up to date.
type CopyOptions struct {
	To     Location
	Access Credentials
	// Lock, if set, is the copy's own object lock. Once a copy has one, it keeps it.
	Lock Lock
	// Delay is how long the copy keeps what the original has deleted.
	Delay time.Duration
	// Existed says that a copy was made there before. An empty place is then taken for a
	// disk that is not mounted.
	Existed bool

	// Accept ends an alarm, after which the delay runs as usual. Now does so too, and drops
	// at once what is kept only for the delay.
	Accept, Now bool
	// DropLost treats what the original has lost as if it had just been deleted.
	DropLost bool

	// BytesPerSecond, if above zero, limits what is sent.
	BytesPerSecond int64
	// Parallel is how many packs are held in memory, and at most on their way at once.
	Parallel int
	// Progress, if set, is called as bytes are sent, by one goroutine at a time.
	Progress func(CopyProgress)
}

// FileCount sums up stored files.
type FileCount struct {
	Files int   `json:"files"`
	Bytes int64 `json:"bytes"`
}

func countFiles(files []blob.Metadata) (count FileCount) {
	for _, file := range files {
		count.add(file.Length)
	}
	return count
}

func (c *FileCount) add(length int64) { c.Files, c.Bytes = c.Files+1, c.Bytes+length }

// CopyProgress says how much has been sent. Total grows if the original changes meanwhile.
type CopyProgress struct{ Done, Total FileCount }

// CopyPlan is what one run of a copy does.
type CopyPlan struct {
	// Creates says that the place is empty. Adopts says that it has this repository's files,
	// which no run has put there.
	Creates bool `json:"creates,omitempty"`
	Adopts  bool `json:"adopts,omitempty"`
	// NewPassphrase says that the copy's key file is replaced. The earlier passphrase still
	// opens the copy for its delay.
	NewPassphrase bool `json:"newPassphrase,omitempty"`

	Send FileCount `json:"send"`
	// Remove have waited for the delay, and Waiting still do. A plan counts in Remove also
	// those that turn out to be needed.
	Remove  FileCount `json:"remove"`
	Waiting FileCount `json:"waiting"`

	// Backups counts those of the original that the copy has afterwards. Kept are those that
	// it has besides, and Expire those that it lets go in this run.
	Backups int          `json:"backups"`
	Kept    []KeptBackup `json:"kept"`
	Expire  []KeptBackup `json:"expire"`
	Alarm   *CopyAlarm   `json:"alarm,omitempty"`
	// Damage is the original's. A plan has only what shows without reading any pack.
	Damage []DamagedFile `json:"damage"`
}

// CopyReport is what one run of a copy did.
type CopyReport struct {
	CopyPlan
	Started  time.Time `json:"started,omitzero"`
	Finished time.Time `json:"finished,omitzero"`
	// Withheld are the backups that the copy does not list, because of the original's damage.
	Withheld []Brief `json:"withheld"`
	// Mended counts the files that were sent again because the copy's were damaged.
	Mended int `json:"mended"`
	// Postponed, if set, says why no file was removed this time.
	Postponed string `json:"postponed,omitempty"`
	Locks     Locks  `json:"locks,omitzero"`
}

// copyRun is one run of a copy. docs/internals/copies.md has the argument for its order.
type copyRun struct {
	from, to *Repo
	opts     CopyOptions
	dryRun   bool
	// asksClocks says that the storages' clocks can be compared with the repository's.
	asksClocks bool
	// keyFile is what the place had as its key file, or nil.
	keyFile []byte
	// relock says that files which the place has may lack the lock that it has now.
	relock bool
	sender *sender
	report CopyReport
}

// PlanCopy returns what Copy would do. It writes nothing.
func (r *Repo) PlanCopy(ctx context.Context, opts CopyOptions) (CopyPlan, error) {
	report, err := r.runCopy(ctx, opts, true)
	return report.CopyPlan, err
}

// Copy brings a copy of the repository up to date, or makes it. It is safe beside whatever
// other processes do to either, and may be interrupted anywhere. Damage in the original and
// an alarm are in the report, and are no error.
func (r *Repo) Copy(ctx context.Context, opts CopyOptions) (CopyReport, error) {
	return r.runCopy(ctx, opts, false)
}

func (r *Repo) runCopy(ctx context.Context, opts CopyOptions, dryRun bool) (CopyReport, error) {
	c := r.newCopyRun(opts, dryRun)
	backend, err := c.openPlace(ctx)
	if err == nil {
		err = c.run(ctx, backend)
	}
	if err != nil {
		err = fmt.Errorf("copy to %s: %w", opts.To, err)
	}
	return c.report, err
}

func (r *Repo) newCopyRun(opts CopyOptions, dryRun bool) *copyRun {
	c := &copyRun{from: r, opts: opts, dryRun: dryRun, asksClocks: r.options.Now == nil}
	c.report = CopyReport{Started: r.Now(), Withheld: []Brief{}, CopyPlan: CopyPlan{Kept: []KeptBackup{}, Expire: []KeptBackup{}, Damage: []DamagedFile{}}}
	return c
}

func (c *copyRun) run(ctx context.Context, backend blob.Storage) error {
	defer func() { c.report.Finished = c.from.Now() }()
	c.to = newRepo(c.opts.To, &storage{backend: backend, ofCopy: true, giveUp: c.from.options.GiveUp}, c.from.keys, c.from.options)
	c.to.copying = true
	defer c.to.Close(ctx)
	c.sender = newSender(c.opts)
	if err := c.preparePlace(ctx); err != nil {
		return err
	}
	err := c.pass(ctx, false)
	if err == nil && c.dropsAtOnce() && !c.dryRun {
		// The second pass decides again from both storages, as a later run would.
		err = c.pass(ctx, true)
	}
	if c.dryRun || ctx.Err() != nil || errors.Is(err, ErrTakenOver) {
		return err
	}
	// The locks are extended even after a failure, or they would expire.
	return errors.Join(err, c.extendLocks(ctx))
}

// dropsAtOnce reports whether what the first pass has seen gone does not wait for another run.
func (c *copyRun) dropsAtOnce() bool {
	return c.opts.Now || c.opts.Delay == 0 && c.report.Alarm == nil
}

// errOvertaken says that the original or the copy has changed in a way that a new look settles.
var errOvertaken = errors.New("other processes keep changing the repository or its copy\nrun the command again")

// copyRounds bounds how often a pass begins again. Each keeps what the last one has sent.
const copyRounds = 3

func (c *copyRun) pass(ctx context.Context, dropAll bool) error {
	for attempt := 1; ; attempt++ {
		err := c.round(ctx, dropAll, attempt == copyRounds)
		if !errors.Is(err, errOvertaken) || attempt == copyRounds {
			return err
		}
	}
}

// copyRound is one look at both sides, and what follows from it.
type copyRound struct {
	*copyRun
	keeping
	// before is the copy's view when the round began, and original the survey that came after.
	before   *view
	original *survey
	state    *copyState
	offered  map[blob.ID]offeredPack

	// mu guards the rest, and the report, while files are sent.
	mu sync.Mutex
	// held are the copy's files, with those that this round has sent. sound are those that it
	// has sent or read back.
	held  listing
	sound map[blob.ID]bool
	// damage is what this round has found in the original. overtaken says that a file is
	// missing there, which maintenance may explain.
	damage    map[blob.ID]DamagedFile
	overtaken bool
}

func (c *copyRun) round(ctx context.Context, dropAll, lastTry bool) error {
	r := &copyRound{copyRun: c, keeping: keeping{options: c.opts, dropAll: dropAll}, sound: map[blob.ID]bool{}, damage: map[blob.ID]DamagedFile{}}
	if err := r.lookAtCopy(ctx); err != nil {
		return err
	}
	if err := r.lookAtOriginal(ctx); err != nil {
		return err
	}
	missing, err := r.findMissing(ctx)
	if err != nil {
		return err
	}
	if c.dryRun {
		return r.describe(ctx, missing)
	}
	if err := r.send(ctx, missing, lastTry); diskFull(err) && !lastTry {
		return r.makeRoom(ctx, err)
	} else if err != nil {
		return err
	}
	catalog, err := r.commit(ctx, lastTry)
	if err != nil {
		return err
	}
	return r.prune(ctx, catalog)
}

func (r *copyRound) lookAtCopy(ctx context.Context) (err error) {
	to := r.to
	to.pinned.Store(nil)
	look := func(probes ...blob.ID) (err error) {
		r.before, err = to.refresh(ctx, nil, probes...)
		if err == nil {
			r.held, err = to.listWith(ctx, "", probes...)
		}
		if err == nil && len(probes) > 0 && r.asksClocks {
			r.copyNow = r.held[probes[0]].Timestamp
		}
		return err
	}
	switch {
	case !r.dryRun:
		err = to.withProbe(ctx, func(probe blob.ID) error { return look(probe) })
	case r.report.Creates:
		r.before, r.held = newView(), listing{}
	default:
		err = look()
	}
	if err != nil {
		return err
	}
	r.history = r.before.history()
	if r.before.copy == nil && !r.dryRun {
		return ErrTakenOver
	}
	for _, tip := range r.history.tips() {
		catalog, err := to.catalogOfState(ctx, r.before, tip)
		if err != nil {
			return err
		}
		r.tips = append(r.tips, catalog)
	}
	return nil
}

func (r *copyRound) lookAtOriginal(ctx context.Context) (err error) {
	r.state = &copyState{id: newStateID(r.history.generation + 1), Time: r.from.Now(), Delay: r.opts.Delay}
	r.original, err = r.surveyOriginal(ctx)
	if err != nil {
		return err
	}
	if probes := r.original.probes; len(probes) > 0 && r.asksClocks {
		r.originalNow = r.original.files[probes[0]].Timestamp
	}
	if endsUnknownTo(r.held, r.original.files) {
		return ErrTakenOver
	}
	for id, damage := range r.original.view.damaged {
		r.noteDamage(id, damage, 0)
	}
	for _, info := range r.original.catalog.unreadable {
		if r.original.catalog.offers(info) {
			r.noteDamage(info.PackBlobID, fileDamage{info.PackBlobID, ErrDamaged}, 1)
		}
	}
	return nil
}

func (c *copyRun) surveyOriginal(ctx context.Context) (*survey, error) {
	s, err := c.from.takeSurvey(ctx, !c.dryRun && c.from.checkWritable() == nil)
	if errors.As(err, new(cannotProbe)) {
		// An old listing passes for an original that was rolled back, which costs the copy nothing.
		s, err = c.from.takeSurvey(ctx, false)
	}
	if err == nil && s.view.copy != nil {
		return nil, ErrIsCopy
	}
	return s, err
}

func (r *copyRound) noteDamage(file blob.ID, damage error, contents int) {
	r.damage[file] = DamagedFile{Name: string(file), Problem: Problem(damage), Contents: contents}
}

// describe ends a dry run.
func (r *copyRound) describe(ctx context.Context, missing missingFiles) error {
	catalog := r.original.catalog
	r.account(r.state, catalog)
	if err := r.findLeaving(ctx); err != nil {
		return err
	}
	r.summarize(catalog)
	plan := &r.report.CopyPlan
	plan.Send = countFiles(slices.Concat(missing.packs, missing.notes, missing.index))
	due, waiting := r.splitLeaving()
	if r.dropsAtOnce() {
		due, waiting = append(due, waiting...), nil
		for _, kept := range plan.Kept {
			if !kept.Until.IsZero() {
				plan.Expire = append(plan.Expire, kept)
			}
		}
		plan.Kept = slices.DeleteFunc(plan.Kept, func(kept KeptBackup) bool { return !kept.Until.IsZero() })
	}
	plan.Remove, plan.Waiting = countFiles(due), countFiles(waiting)
	return nil
}

// summarize puts into the report what the new state says.
func (r *copyRound) summarize(catalog *Catalog) {
	kept, expired := r.outlook(r.state, catalog)
	plan := &r.report.CopyPlan
	plan.Backups, plan.Alarm = r.state.Backups, r.state.Alarm
	plan.Kept = describeKept(kept, r.opts.Delay, catalog)
	plan.Expire = append(plan.Expire, describeKept(expired, r.opts.Delay, catalog)...)
	plan.Damage = plan.Damage[:0]
	for _, file := range r.damage {
		plan.Damage = append(plan.Damage, file)
	}
	if losses := r.original.losses; len(r.damage) == 0 && !losses.none() {
		plan.Damage = append(plan.Damage, DamagedFile{Problem: firstLoss(losses)})
	}
	slices.SortFunc(plan.Damage, func(a, b DamagedFile) int { return cmp.Compare(a.Name, b.Name) })
}

func firstLoss(losses Losses) string {
	if len(losses.Vanished) > 0 {
		return fmt.Sprintf("%d backups have vanished, such as %s", len(losses.Vanished), losses.Vanished[0].ID)
	}
	return slices.Concat(losses.Index, losses.Records)[0]
}

// extendLocks does so only when they are due, however often the copy runs.
func (c *copyRun) extendLocks(ctx context.Context) (err error) {
	if c.to.lock.Mode == "" {
		return nil
	}
	c.report.Locks, err = c.to.Locks(ctx)
	if err == nil && (c.relock || c.report.Locks.Due(c.to.Now())) {
		c.report.Locks, err = c.to.ExtendLocks(ctx)
	}
	return err
}
