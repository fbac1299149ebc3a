package engine

import (
	"context"
	"encoding/hex"
	"errors"
	"slices"
	"sync"

	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/names"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// checkpointItems bounds what a journal holds in memory, however fast items arrive. The
// repository usually asks for a commit before that, but not if it has their content already.
const checkpointItems = 250_000

// entriesPerPiece is how many entries of a checkpoint are encoded at once.
const entriesPerPiece = 2000

// journal lets a run carry on from an interrupted one. A checkpoint is a
// directory of the content stored since the one before, named by a hash of ID
// and version. It holds no change token: the next run lists from the same base,
// and finds here what it need not download.
type journal struct {
	earlier map[tree.Key]store.Piece
	// checkpointNow asks for a checkpoint before the next one is due.
	checkpointNow func()

	mu      sync.Mutex
	unsaved []journalEntry
	// saved has this run's checkpoints. Only the committer touches it.
	saved []store.Record
}

type journalEntry struct {
	key     tree.Key
	content store.Piece
}

func versionKey(entry backup.Entry) tree.Key {
	return tree.KeyOf(entry.ID + "\x00" + string(entry.Kind) + "\x00" + entry.Version)
}

func (j *journal) load(ctx context.Context, repo *store.Repo, checkpoints []store.Record) error {
	j.earlier = map[tree.Key]store.Piece{}
	for _, checkpoint := range checkpoints {
		entries, err := repo.ReadDir(ctx, checkpoint.Root)
		// A damaged checkpoint costs only the downloads that it would have saved.
		if err != nil && !errors.Is(err, store.ErrDamaged) {
			return err
		}
		for _, entry := range entries {
			if key, err := hex.DecodeString(entry.Name); err == nil && len(key) == len(tree.Key{}) {
				j.earlier[tree.Key(key)] = store.Piece{Object: entry.Object, Length: entry.Size}
			}
		}
	}
	return nil
}

func (j *journal) find(entry backup.Entry) (store.Piece, bool) {
	if len(j.earlier) == 0 {
		return store.Piece{}, false
	}
	content, found := j.earlier[versionKey(entry)]
	return content, found
}

func (j *journal) add(node tree.Node) {
	entry := journalEntry{versionKey(node.Entry), store.Piece{Object: node.Object, Length: node.Size}}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.unsaved = append(j.unsaved, entry)
	if len(j.unsaved) == checkpointItems {
		j.checkpointNow()
	}
}

// checkpoint stores what the run has downloaded since its last checkpoint, and
// returns the record to commit, or none if there is nothing new.
func (r *run) checkpoint(ctx context.Context) ([]store.Addition, error) {
	j := r.journal
	j.mu.Lock()
	unsaved := j.unsaved
	j.unsaved = nil
	j.mu.Unlock()
	if len(unsaved) == 0 {
		return nil, nil
	}

	root, totals, err := storeJournal(ctx, r.engine.repo.NewWriter(), unsaved)
	if err != nil {
		return nil, err
	}
	record := r.newRecord(store.Checkpoint, root)
	record.Time = r.engine.repo.Now()
	j.saved = append(j.saved, record)
	return []store.Addition{{Record: record, Totals: totals, Erasures: r.history.erasures}}, nil
}

// storeJournal writes the directory a piece at a time. Encoded at once, a full
// journal would set the peak of a large backup's memory.
func storeJournal(ctx context.Context, w *store.Writer, unsaved []journalEntry) (store.ObjectID, backup.Totals, error) {
	totals := backup.Totals{Items: int64(len(unsaved))}
	var (
		pieces  []store.Piece
		entries []store.DirEntry
	)
	for some := range slices.Chunk(unsaved, entriesPerPiece) {
		entries = entries[:0]
		for _, entry := range some {
			entries = append(entries, store.DirEntry{
				Name: hex.EncodeToString(entry.key[:]), Type: store.TypeFile, Size: entry.content.Length, Object: entry.content.Object,
			})
			totals.Bytes += entry.content.Length
		}
		piece, err := w.DirPiece(ctx, entries)
		if err != nil {
			return "", totals, err
		}
		pieces = append(pieces, piece)
	}
	root, err := w.JoinDir(ctx, pieces, totals)
	return root, totals, err
}

func (r *run) newRecord(kind store.Kind, root store.ObjectID) store.Record {
	return store.Record{
		ID: store.NewRecordID(), Kind: kind, Root: root, Snapshot: store.NewSnapshotID(),
		Source: r.job.Source, ResourceID: r.job.ResourceID, Resource: names.UTF8(r.job.Resource),
	}
}
