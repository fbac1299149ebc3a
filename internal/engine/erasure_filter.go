package engine

import (
	"context"
	"errors"
	"io"
	"maps"
	"slices"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/sparse"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// errErased says that an item turned out to be an erased one once it was opened.
var errErased = errors.New("erased")

// erasureFilter stands between a source and a run whose resource has erasure rules. To the
// run, an erased entry is one that the source has reported as gone.
//
// Collections come in any order, and whether a folder is erased depends on the folders above
// it. So a Collection waits for that of its parent or, if none comes, for the end.
type erasureFilter struct {
	*matcher
	run *run

	mu sync.Mutex
	// reported has the place of each folder that has a Collection, and judged the folders
	// whose paths are certain. waiting is keyed by the parent's ID.
	reported      map[string]source.Place
	judged        map[string]judgedFolder
	waiting       map[string][]source.Collection
	erasedFolders map[string]bool

	// tally guards the rest, which downloads change too.
	tally sync.Mutex
	// leftOut counts the items, and copies those of them that only have an erased one's content.
	leftOut, copies int64
	names           *ErasedNames
	// learnt has, by rule, the IDs of the items that had to be read to be recognised.
	learnt map[string][]secretKey
}

type judgedFolder struct {
	path   string
	erased bool
}

func newErasureFilter(r *run, m *matcher) *erasureFilter {
	return &erasureFilter{
		matcher: m, run: r, names: newErasedNames(m),
		reported: map[string]source.Place{}, judged: map[string]judgedFolder{source.RootID: {}}, waiting: map[string][]source.Collection{},
		erasedFolders: map[string]bool{}, learnt: map[string][]secretKey{},
	}
}

// take has the run accept what is not erased of a Collection, now or later.
func (f *erasureFilter) take(ctx context.Context, c source.Collection) error {
	if c.ID == source.RootID || c.Current == nil || !f.hasRule(isByFile) {
		return f.pass(ctx, c, judgedFolder{})
	}
	f.mu.Lock()
	f.reported[c.ID] = *c.Current
	parent, isJudged := f.judged[c.Current.Parent]
	if !isJudged {
		// The source may reuse its memory once emit has returned.
		c.Current, c.Items, c.Removed = new(*c.Current), slices.Clone(c.Items), slices.Clone(c.Removed)
		f.waiting[c.Current.Parent] = append(f.waiting[c.Current.Parent], c)
		f.mu.Unlock()
		return nil
	}
	folder := f.judge(parent, c.ID, c.Current.Name)
	below := f.waiting[c.ID]
	delete(f.waiting, c.ID)
	f.mu.Unlock()

	err := f.pass(ctx, c, folder)
	for _, child := range below {
		if err == nil {
			err = f.take(ctx, child)
		}
	}
	return err
}

// judge needs the lock while the source is at work.
func (f *erasureFilter) judge(parent judgedFolder, id, name string) judgedFolder {
	folder := judgedFolder{path: joinPath(parent.path, name), erased: parent.erased}
	if !folder.erased && (f.knowsID(id, true) || f.matches(parent.path, &backup.Entry{ID: id, Name: name, Kind: backup.Folder})) {
		folder.erased = true
		f.noteName(parent.path, name)
	}
	if folder.erased {
		f.erasedFolders[id] = true
	}
	f.judged[id] = folder
	return folder
}

func (f *erasureFilter) pass(ctx context.Context, c source.Collection, folder judgedFolder) error {
	items := c.Items
	c.Items, c.Removed = make([]source.Item, 0, len(items)), slices.Clip(c.Removed)
	for _, item := range items {
		if folder.erased || f.isErased(folder.path, tree.Node{Entry: item.Entry}) {
			c.Removed = append(c.Removed, item.ID)
		} else {
			c.Items = append(c.Items, item)
		}
	}
	f.count(len(items) - len(c.Items))
	if folder.erased {
		c = source.Collection{ID: c.ID, Removed: c.Removed}
	}
	return f.run.accept(ctx, c, folder.path)
}

func (f *erasureFilter) count(items int) {
	f.tally.Lock()
	defer f.tally.Unlock()
	f.leftOut += int64(items)
}

// isErased judges an item by as much as is known of it. in is the path of its folder.
func (f *erasureFilter) isErased(in string, node tree.Node) bool {
	isKnown := f.knowsID(node.ID, false) || f.matches(in, &node.Entry)
	if !isKnown && !f.knowsContent(node) {
		return false
	}
	f.noteName(in, node.Name)
	switch rule := f.ruleOfMoved(node); {
	case isKnown:
	case rule != "":
		// Without its new ID, the item would be stored again after its next edit.
		f.learn(rule, node.ID)
	default:
		f.tally.Lock()
		defer f.tally.Unlock()
		f.copies++
	}
	return true
}

func (f *erasureFilter) learn(rule, itemID string) {
	f.tally.Lock()
	defer f.tally.Unlock()
	f.learnt[rule] = append(f.learnt[rule], f.idKey(itemID, false))
}

func (f *erasureFilter) noteName(in, name string) {
	f.tally.Lock()
	defer f.tally.Unlock()
	f.names.add(joinPath(in, name), name)
}

// open returns the content of an item, or errErased before any of it is stored. The source
// may change the node.
func (f *erasureFilter) open(ctx context.Context, in string, item *source.Item, node *tree.Node) (io.ReadCloser, error) {
	if err := f.checkContent(ctx, in, item); err != nil {
		return nil, err
	}
	body, err := item.Open(ctx, &node.Entry)
	// Only now may the source have said what the item is called, and whom it is from.
	if f.isErased(in, *node) {
		if err == nil {
			_ = body.Close() // Nothing of it is kept.
		}
		return nil, errErased
	}
	if err != nil {
		return nil, store.SourceError{Err: err}
	}
	whole, err := f.checkSenders(in, node, body)
	if err != nil {
		_ = body.Close() // The first error says more.
		return nil, err
	}
	return checkedBody{whole, body}, nil
}

// checkedBody is a download whose beginning may have been read already. It keeps the holes of one
// that is still untouched.
type checkedBody struct {
	io.Reader
	io.Closer
}

func (b checkedBody) Hole() int64        { return sparse.Hole(b.Reader) }
func (b checkedBody) Skip(n int64) error { return sparse.Skip(b.Reader, n) }

// checkSenders returns errErased for an item whose content names an erased sender, and
// otherwise a reader of the whole content.
func (f *erasureFilter) checkSenders(in string, node *tree.Node, body io.Reader) (io.Reader, error) {
	read := f.traits(&node.Entry).ReadSenders
	if read == nil || !f.hasRule(isBySender) {
		return body, nil
	}
	senders, whole, err := read(body)
	if rule := f.ruleOfSenders(senders...); rule != "" {
		f.noteName(in, node.Name)
		f.learn(rule, node.ID)
		return nil, errErased
	}
	if err != nil {
		return nil, store.SourceError{Err: err}
	}
	return whole, nil
}

// checkContent reads an item that is as long as an erased one, and stores none of it. It
// returns errErased if the content is the same.
func (f *erasureFilter) checkContent(ctx context.Context, in string, item *source.Item) error {
	if !f.knowsSize(item.Size) {
		return nil
	}
	node := tree.Node{Entry: item.Entry}
	body, err := item.Open(ctx, &node.Entry)
	if err != nil {
		return store.SourceError{Err: err}
	}
	objects, err := f.repo.ObjectsOf(ctx, body)
	if closeErr := body.Close(); err == nil && closeErr != nil {
		err = store.SourceError{Err: closeErr}
	}
	if err != nil {
		return err
	}
	for _, node.Object = range objects {
		if f.isErased(in, node) {
			return errErased
		}
	}
	return nil
}

// finish passes on the Collections that still wait, once the source has reported them all.
func (f *erasureFilter) finish(ctx context.Context) error {
	for _, parent := range slices.Sorted(maps.Keys(f.waiting)) {
		for _, c := range f.waiting[parent] {
			folder, err := f.locate(ctx, c.ID, 0)
			if err == nil {
				err = f.pass(ctx, c, folder)
			}
			if err != nil {
				return err
			}
		}
	}
	f.waiting = nil
	if !f.hasRule(isByPath) {
		return nil
	}
	for id := range f.reported {
		was, err := f.run.base.Folder(ctx, id)
		if folder := f.judged[id]; was != nil && !folder.erased && was.Path() != folder.path {
			err = f.removeBelow(ctx, was.Node, folder)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// locate judges a folder by where the source has reported it, or else by the base. The
// merge refuses a folder that leads to no root.
func (f *erasureFilter) locate(ctx context.Context, id string, depth int) (judgedFolder, error) {
	if folder, isJudged := f.judged[id]; isJudged || depth > tree.MaxDepth {
		return folder, nil
	}
	place, isReported := f.reported[id]
	if !isReported {
		was, err := f.run.base.Folder(ctx, id)
		if was == nil {
			return judgedFolder{erased: f.knowsID(id, true)}, err
		}
		place = source.Place{Parent: was.Parent.ID, Name: was.Name}
	}
	parent, err := f.locate(ctx, place.Parent, depth+1)
	return f.judge(parent, id, place.Name), err
}

// removeBelow removes what a folder's move has brought to a path that a rule matches. No
// change feed names those entries.
func (f *erasureFilter) removeBelow(ctx context.Context, moved *tree.Node, folder judgedFolder) error {
	for node, err := range f.run.base.Children(ctx, moved.Dir) {
		if err != nil {
			return err
		}
		erased := false
		_, isReported := f.reported[node.ID]
		if !node.IsFolder() {
			erased = f.matches(folder.path, &node.Entry)
		} else if !isReported {
			below := f.judge(folder, node.ID, node.Name)
			erased = below.erased
			if !erased {
				err = f.removeBelow(ctx, node, below)
			}
		}
		if erased {
			// The run ignores this for an item that it has found in another folder.
			err = f.run.accept(ctx, source.Collection{ID: node.ID, Removed: []string{node.ID}}, "")
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// clean takes the erased names out of what the source had to say.
func (f *erasureFilter) clean(summary *source.Summary) {
	summary.Errors, summary.Warnings = f.names.problems(summary.Errors, nil), f.names.problems(summary.Warnings, nil)
	summary.Excluded = f.names.exclusions(summary.Excluded, f.run.job.Host != "")
	summary.State = f.run.engine.ForgetFolders(f.resource.Source, summary.State, func(id string) bool { return f.erasedFolders[id] })
	if f.copies > 0 {
		summary.Warnings = append(summary.Warnings, backup.Problem{Message: "it lacks " + human.Plural(f.copies, "other item") + " with exactly the content of an erased one"})
	}
	if f.leftOut > 0 && f.run.history.held {
		summary.Warnings = append(summary.Warnings, backup.Problem{Message: "it is under a hold, but an earlier erasure still keeps items out of its backups: `tidemark erase list` shows the rules"})
	}
}

// learntRecords returns the records that keep what the run has learnt.
func (f *erasureFilter) learntRecords() (add []store.Addition, err error) {
	for rule, keys := range f.learnt {
		records, err := erasedItems{Rule: rule, Of: resourceHash(f.repo, f.resource)}.additions(keys)
		if err != nil {
			return nil, err
		}
		add = append(add, records...)
	}
	return add, nil
}
