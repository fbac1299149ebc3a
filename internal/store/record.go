package store

import (
	"bytes"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/klauspost/compress/gzip"
	"github.com/kopia/kopia/fs"
	"github.com/kopia/kopia/repo/object"
	"github.com/kopia/kopia/snapshot"
)

// Kind is the type of a record.
type Kind string

// The kinds that come with a snapshot. Snapshot stands for those snapshots
// themselves, of which only ID and Time are read.
const (
	Backup     Kind = "tidemark-backup"
	Checkpoint Kind = "tidemark-checkpoint"
	Snapshot   Kind = snapshot.ManifestType
)

// kindPrefix starts every Kind but Snapshot.
const kindPrefix = "tidemark-"

// Record is a small document that is stored as a kopia manifest. It never
// changes: it is added, and later perhaps removed.
type Record struct {
	ID   string `json:"id"`
	Kind Kind   `json:"kind"`
	// Source, ResourceID and Resource say what the record is about, if it is
	// about one resource.
	Source     string `json:"source,omitempty"`
	ResourceID string `json:"resourceId,omitempty"`
	Resource   string `json:"resource,omitempty"`
	// Time orders the records of a kind.
	Time time.Time `json:"time"`
	// Root is the directory that the record keeps from being collected. The
	// kopia snapshot whose ID is Snapshot shows it to plain kopia.
	Root     ObjectID `json:"root,omitempty"`
	Snapshot string   `json:"snapshot,omitempty"`
	// Data is a JSON document.
	Data json.RawMessage `json:"data,omitempty"`
}

// NewRecordID returns a fresh ID for a Record.
func NewRecordID() string { return randomHex(8) }

// NewSnapshotID returns a fresh ID for the snapshot of a Record with a Root.
func NewSnapshotID() string { return randomHex(16) }

func randomHex(n int) string {
	id := make([]byte, n)
	_, _ = rand.Read(id) // It never fails.
	return hex.EncodeToString(id)
}

// manifest is kopia's stored form of a manifest. kopia's own manifest manager
// loads every manifest before it finds or deletes one, which would make each
// run cost as much as the repository is old, so records bypass it.
type manifest struct {
	ID       string          `json:"id"`
	Labels   labels          `json:"labels,omitzero"`
	Modified time.Time       `json:"modified"`
	Deleted  bool            `json:"deleted,omitempty"`
	Data     json.RawMessage `json:"data"`
}

type labels struct {
	Type Kind `json:"type"`

	Format     string   `json:"format,omitempty"`
	Source     string   `json:"source,omitempty"`
	ResourceID string   `json:"resourceId,omitempty"`
	Resource   string   `json:"resource,omitempty"`
	Root       ObjectID `json:"root,omitempty"`
	Snapshot   string   `json:"snapshot,omitempty"`

	Hostname string `json:"hostname,omitempty"`
	Username string `json:"username,omitempty"`
	Path     string `json:"path,omitempty"`
}

// encodeBatch gives each batch an ID of its own, so that a mark which lands late
// cannot hit another batch with the same records.
func encodeBatch[M manifest | json.RawMessage](entries []M) ([]byte, error) {
	var packed bytes.Buffer
	zipper := gzip.NewWriter(&packed)
	zipper.Comment = randomHex(8)
	// Writing to memory cannot fail. The whole text would be ten times as large.
	_, _ = zipper.Write([]byte(`{"entries":[`))
	for i := range entries {
		text, err := json.Marshal(entries[i])
		if err != nil {
			return nil, err
		}
		if i > 0 {
			_, _ = zipper.Write([]byte{','})
		}
		_, _ = zipper.Write(text)
	}
	_, _ = zipper.Write([]byte("]}"))
	err := zipper.Close()
	return packed.Bytes(), err
}

func (r *Repo) withDefaults(add []Addition) []Addition {
	add = slices.Clone(add)
	for i := range add {
		a := &add[i]
		if a.ID == "" {
			a.ID = NewRecordID()
		}
		if a.Time.IsZero() {
			a.Time = r.Now()
		}
		// Plain kopia should not list a backup that was deleted.
		if a.Root != "" && a.Snapshot == "" && a.Kind != deletedKind {
			a.Snapshot = NewSnapshotID()
		}
	}
	return add
}

func (record Record) manifest() manifest {
	return manifest{ID: record.ID, Modified: record.Time, Data: record.Data, Labels: labels{
		Type: record.Kind, Format: strconv.Itoa(formatOf(record.Kind)),
		Source: record.Source, ResourceID: record.ResourceID, Resource: record.Resource,
		Root: record.Root, Snapshot: record.Snapshot,
	}}
}

func (r *Repo) manifestsOf(add []Addition, remove []Record) (manifests []manifest, err error) {
	remove = slices.Clone(remove)
	for _, a := range add {
		manifests, remove = append(manifests, a.manifest()), append(remove, a.Replaces...)
		if a.Snapshot != "" {
			pin, err := r.snapshotOf(a)
			if err != nil {
				return nil, err
			}
			manifests = append(manifests, pin)
		}
	}
	for _, record := range remove {
		for _, id := range []string{record.ID, record.Snapshot} {
			if id != "" {
				manifests = append(manifests, manifest{ID: id, Modified: justAfter(record.Time), Deleted: true})
			}
		}
	}
	return manifests, nil
}

// justAfter dates a removal, or a record that is added again. As in kopia, the later of
// two entries with one ID wins, so the outcome depends on no machine's clock. The step is
// too small to change the order of backups.
func justAfter(t time.Time) time.Time { return t.Add(time.Nanosecond) }

func (r *Repo) snapshotOf(a Addition) (manifest, error) {
	root, err := object.ParseID(string(a.Root))
	if err != nil {
		return manifest{}, err
	}
	started := fs.UTCTimestampFromTime(a.Time)
	snap := snapshot.Manifest{
		Source: snapshot.SourceInfo{
			Host: kopiaIdentity, UserName: kopiaIdentity,
			Path: "/" + a.Source + "/" + strings.TrimPrefix(strings.TrimPrefix(a.Resource, "https://"), "/"),
		},
		Description: string(a.Kind) + " " + a.ID,
		StartTime:   started,
		EndTime:     max(started, fs.UTCTimestampFromTime(r.Now())),
		Pins:        []string{kopiaIdentity},
		RootEntry: &snapshot.DirEntry{
			Name: "backup", Type: snapshot.EntryTypeDirectory, Permissions: 0o700, ModTime: started, ObjectID: root,
			DirSummary: &fs.DirectorySummary{
				TotalFileSize: a.Totals.Bytes, TotalFileCount: a.Totals.Items, TotalDirCount: a.Totals.Folders + 1, MaxModTime: started,
			},
		},
	}
	if a.Kind == Checkpoint {
		snap.IncompleteReason = "checkpoint"
	}
	data, err := json.Marshal(snap)
	return manifest{ID: a.Snapshot, Modified: a.Time, Data: data, Labels: labels{
		Type: Snapshot, Hostname: kopiaIdentity, Username: kopiaIdentity, Path: snap.Source.Path,
	}}, err
}
