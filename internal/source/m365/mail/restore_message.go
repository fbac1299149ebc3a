package mail

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// maxCompared bounds how many copies of a message are downloaded for one stored message.
const maxCompared = 8

const (
	placeholderProblem = "Exchange refused its body or addresses, so a placeholder stands in for it, with the exact message attached as " + originalName
	draftProblem       = "Exchange made it a draft, which it was not"
)

func (f *targetFolder) Put(ctx context.Context, stored source.Stored) (source.Result, error) {
	m, err := newIncoming(stored)
	if err != nil {
		return source.Result{}, err
	}
	leave, err := f.turns.take(ctx, m.keys[len(m.keys)-1])
	if err != nil {
		return source.Result{}, err
	}
	defer leave()
	result, err := f.put(ctx, m)
	return result, f.explain(ctx, err)
}

// matches has the first of a folder's copies of a message that has each likeness.
type matches map[Likeness]comparison

func (f *targetFolder) put(ctx context.Context, m *incoming) (source.Result, error) {
	found, err := f.match(ctx, m)
	if err != nil {
		return source.Result{}, err
	}
	begun, whole, standIn, other := found[Unfinished], found[Same], found[Placeholder], found[Different]
	first := cmp.Or(whole.existing, standIn.existing, other.existing)
	switch {
	case begun.existing != nil:
		return f.finish(ctx, m, begun, f.supersededBy(m, begun.existing, found))
	case first == nil:
		result, elsewhere, err := f.bringBack(ctx, m)
		if elsewhere || err != nil {
			return result, err
		}
		return f.rebuild(ctx, m, source.Created, nil)
	case f.Collisions == source.Copy:
		f.claims.take(first.id)
		return f.rebuild(ctx, m, source.Copied, nil)
	case whole.existing != nil:
		return f.keep(ctx, m, whole.existing, f.supersededBy(m, whole.existing, found))
	case !f.Collisions.Overwrites():
		f.claims.take(first.id)
		result := source.Result{Action: source.Kept, Differs: true}
		if standIn.existing != nil {
			result.Missing = []string{placeholderProblem}
		}
		return result, nil
	case standIn.existing != nil:
		return f.rebuild(ctx, m, source.Replaced, append(f.supersededBy(m, standIn.existing, found), standIn.existing))
	}
	return f.rebuild(ctx, m, source.Replaced, []*existing{other.existing})
}

// copiesOf returns the copies of a message that the folder had before this run.
func (f *targetFolder) copiesOf(ctx context.Context, m *incoming) ([]*existing, error) {
	if f.fresh {
		return f.known, nil
	}
	return f.present.find(ctx, f.Mailbox, messagesPath(f.id), m)
}

// match compares the stored message with the folder's copies that stand for no other.
func (f *targetFolder) match(ctx context.Context, m *incoming) (matches, error) {
	copies, err := f.copiesOf(ctx, m)
	if err != nil {
		return nil, err
	}
	found, compared := matches{}, 0
	for _, o := range copies {
		// Only a message that a restore made can be unfinished, and beside one that is whole nothing else matters.
		onlyIfUnfinished := found[Same].existing != nil && found[Same].mark.replaces != shortHash(o.id)
		if f.claims.has(o.id) || onlyIfUnfinished && o.mark.stage == "" || compared == maxCompared {
			continue
		}
		another, err := f.standsForAnother(ctx, m, o)
		if err != nil {
			return nil, err
		}
		if another {
			continue
		}
		compared++
		c := comparison{existing: o}
		if f.Collisions != source.Copy || o.mark.stage != "" {
			c, err = f.compare(ctx, m, o)
		}
		switch {
		case outlook.Missing(err) || outlook.Unreadable(err):
			// Its owner cannot open it either, so the backup's goes beside it.
			continue
		case err != nil:
			return nil, fmt.Errorf("compare it with the message that is there: %w", err)
		case c.otherText && f.Collisions.Overwrites():
			c = comparison{existing: o}
		}
		if found[c.likeness].existing == nil {
			found[c.likeness] = c
		}
	}
	return found, nil
}

// standsForAnother reports whether a live copy of m is itself another message of the backup.
func (r *restorer) standsForAnother(ctx context.Context, m *incoming, o *existing) (bool, error) {
	if r.Backup == nil || !r.inPlace || o.id == m.stored.ID {
		return false, nil
	}
	return r.Backup.Holds(ctx, o.id)
}

// supersededBy returns the messages that a rebuild was made to replace, and that a
// run which was cut short has not deleted.
func (f *targetFolder) supersededBy(m *incoming, rebuilt *existing, found matches) (old []*existing) {
	if !f.Collisions.Overwrites() || rebuilt.mark.stage == "" {
		return nil
	}
	for _, c := range []comparison{found[Different], found[Placeholder]} {
		if c.existing != nil && c.existing != rebuilt && (c.id == m.stored.ID || shortHash(c.id) == rebuilt.mark.replaces) {
			old = append(old, c.existing)
		}
	}
	return old
}

// keep leaves the content of a message that is the same, and puts back its marks if asked to.
func (f *targetFolder) keep(ctx context.Context, m *incoming, o *existing, superseded []*existing) (source.Result, error) {
	f.claims.take(o.id)
	result := source.Result{Action: source.Kept}
	if o.mark.stage != "" && o.info.Draft && !m.info.Draft {
		result.Missing, superseded = []string{draftProblem}, nil
	}
	superseded = slices.DeleteFunc(superseded, func(old *existing) bool { return m.whyKeep(old, o.mark) != "" })
	if len(superseded) > 0 {
		result.Action = source.Replaced
		if err := f.remove(ctx, m, o.mark, superseded, &result); err != nil {
			return result, err
		}
	}
	switch {
	case f.hasMarks(o, m):
	case !f.Collisions.Overwrites():
		result.Differs = true
	default:
		result.Action = source.Replaced
		return result, f.setMarks(ctx, o.id, &m.info)
	}
	return result, nil
}

// rebuild creates the message, and then deletes those that it replaces.
func (f *targetFolder) rebuild(ctx context.Context, m *incoming, action source.Action, old []*existing) (source.Result, error) {
	result := source.Result{Action: action}
	if f.DryRun && len(old) == 0 {
		return result, nil
	}
	if err := m.read(ctx); err != nil {
		return result, err
	}
	if f.DryRun {
		return result, f.remove(ctx, m, mark{stage: stageRebuilt}, old, &result)
	}
	k := mark{of: m.keys[0]}
	for _, o := range old {
		f.claims.take(o.id)
		k.replaces = cmp.Or(k.replaces, shortHash(o.id))
	}
	made, without, err := f.create(ctx, m, k, !slices.ContainsFunc(old, func(o *existing) bool { return o.mark.isPlaceholder() }))
	if errors.Is(err, errStillRefused) {
		return source.Result{Action: source.Kept, Missing: []string{placeholderProblem}}, nil
	}
	if err != nil {
		return result, err
	}
	if len(without) > 0 {
		result.Notes = append(result.Notes, refusedParts(without))
	}
	a := &attacher{box: f.Mailbox, m: m, path: messagePath(made.id)}
	if err := f.complete(ctx, a, made, m.files(m.keepOriginal != "" || made.mark.isPlaceholder()), &result); err != nil {
		return result, err
	}
	return result, f.remove(ctx, m, made.mark, old, &result)
}

// finish completes a message that an earlier run began.
func (f *targetFolder) finish(ctx context.Context, m *incoming, begun comparison, superseded []*existing) (source.Result, error) {
	f.claims.take(begun.id)
	result := source.Result{Action: source.Created, Notes: []string{"an earlier restore left it unfinished"}}
	if len(superseded) > 0 {
		result.Action = source.Replaced
	}
	if begun.otherText {
		result.Notes = append(result.Notes, "its text differs from the backup's, and can be put right only by replacing the message")
	}
	if f.DryRun {
		return result, f.remove(ctx, m, begun.mark, superseded, &result)
	}
	have, err := f.Attachments(ctx, messagePath(begun.id), "id")
	if err != nil {
		return result, err
	}
	a := &attacher{box: f.Mailbox, m: m, path: messagePath(begun.id), had: len(have)}
	if err := f.complete(ctx, a, begun.existing, begun.lacks, &result); err != nil {
		return result, err
	}
	if err := f.remove(ctx, m, begun.mark, superseded, &result); err != nil {
		return result, err
	}
	if a.added == 0 && result.Action != source.Replaced {
		result.Action, result.Notes = source.Kept, result.Notes[1:]
	}
	if f.Collisions.Overwrites() && !f.hasMarks(begun.existing, m) {
		return result, f.setMarks(ctx, begun.id, &m.info)
	}
	return result, nil
}

// complete attaches files to a rebuild, and adds to result all in which that differs from the message as it was.
func (f *targetFolder) complete(ctx context.Context, a *attacher, made *existing, files []file, result *source.Result) error {
	m := a.m
	if err := a.attachAll(ctx, files); err != nil {
		return fmt.Errorf("%w\nthe message lacks attachments until the restore is run again into the same folder", err)
	}
	result.Notes = append(result.Notes, m.notes...)
	hasOriginal := (m.keepOriginal != "" || made.mark.isPlaceholder()) && !a.lacksOriginal
	switch {
	case made.mark.isPlaceholder():
		result.Missing = append(result.Missing, placeholderProblem)
	case hasOriginal:
		result.Notes = append(result.Notes, m.keepOriginal+", so the exact message is attached as "+originalName)
	case a.lacksOriginal:
		result.Missing = append(result.Missing, m.keepOriginal+", and the exact message could not be attached")
	case m.size == 0:
		result.Missing = append(result.Missing, "the backup holds no content for it, so it has no body, recipients or attachments")
	}
	// What the attached original holds is not lost.
	if hasOriginal {
		result.Notes = append(result.Notes, a.left...)
	} else {
		result.Missing = append(result.Missing, a.left...)
	}
	if made.info.Draft && !m.info.Draft {
		result.Missing = append(result.Missing, draftProblem)
	}
	return nil
}

// whyKeep says why a live message must not give way to a rebuild of m, if it must not.
func (m *incoming) whyKeep(old *existing, rebuilt mark) string {
	switch {
	case old.mark.isPlaceholder():
		return ""
	case rebuilt.isPlaceholder() || rebuilt.stage == stageReduced && old.mark.stage != stageReduced:
		return "Exchange refused a part of it"
	case old.mark.stage != "" && !m.incomplete():
		// One rebuild is as good as another.
		return ""
	}
	return m.poorer()
}

// remove deletes the messages that a rebuild replaces, unless that is poorer than they may be.
func (f *targetFolder) remove(ctx context.Context, m *incoming, rebuilt mark, old []*existing, result *source.Result) error {
	for _, o := range old {
		f.claims.take(o.id)
		why := m.whyKeep(o, rebuilt)
		if len(result.Missing) > 0 {
			why = "it did not come back whole"
		}
		if why != "" {
			result.Action = source.Copied
			result.Notes = append(result.Notes, "the message that is there differs, and stays beside the restored one, because "+why)
			continue
		}
		if f.DryRun {
			continue
		}
		if err := f.Delete(ctx, messagePath(o.id)); err != nil {
			return fmt.Errorf("delete the message that it replaces: %w", err)
		}
	}
	return nil
}

// explain makes an error fatal if every further message would meet it too, and adds the remedy.
func (r *restorer) explain(ctx context.Context, err error) error {
	const permission = "Mail.ReadWrite"
	if errors.Is(err, graph.ErrForbidden) && !outlook.OverQuota(err) && !outlook.BlockedByPolicy(err) && !outlook.NoMailbox(err) &&
		!graph.EndsRun(ctx, err) && !r.Client.Lacks(ctx, permission) {
		return fmt.Errorf("%w\nbeside %s, Exchange may want the Mail-Advanced.ReadWrite.All application permission "+
			"for a message that is not a draft: grant it in Entra ID, give admin consent, then try again", err, permission)
	}
	return r.ExplainWrite(ctx, err, permission)
}
