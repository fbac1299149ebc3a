package engine

import (
	"context"
	"encoding/json"
	"fmt"
	"time"

	"github.com/tidemark-backup/tidemark/internal/audit"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// verificationKind is the kind of record that holds the last storedVerification.
const verificationKind store.Kind = "tidemark-verification"

// VerifySummary is what the repository remembers of a verification.
type VerifySummary struct {
	// OK says that no damage was found, or that a repair left none.
	OK          bool      `json:"ok"`
	Started     time.Time `json:"started"`
	Finished    time.Time `json:"finished"`
	Backups     int       `json:"backups"`
	ReadPercent float64   `json:"readPercent"`
	ReadBytes   int64     `json:"readBytes"`
	// DamagedBackups counts the backups that are affected.
	DamagedBackups int `json:"damagedBackups"`
	// Files are the packs with lost contents that no repair had marked before. Later
	// verifications read them whatever their sample, so damage is not forgotten.
	Files    []store.DamagedFile `json:"damagedFiles"`
	Repaired bool                `json:"repaired"`
	// Vanished are gone although nobody deleted them. After a repair, these are
	// the ones that it could not bring back and has given up.
	Vanished []store.Brief `json:"vanished"`
	// LogGaps are the entries that the log lacks. A repair gives them up.
	LogGaps []audit.Missing `json:"logGaps,omitempty"`
	// Walked is set if only some backups were looked into. The others' packs were checked too.
	Walked *Walked `json:"walked,omitempty"`
	// Structure and Data say how far the walk of all backups, and the reading of all packs,
	// have come with this check and those before it.
	Structure Round `json:"structure,omitzero"`
	Data      Round `json:"data,omitzero"`
}

// Verification is the result of Verify.
type Verification struct {
	VerifySummary
	Affected []AffectedBackup `json:"affected"`
	// Records has a message for each batch of records that cannot be read. The
	// backups that it described are lost.
	Records []string `json:"damagedRecords"`
	// Index has a message for each sign that the index is not whole.
	Index []string `json:"damagedIndex"`
	// KeyFileDamaged is set for a copy that only a spare of its key file opens.
	KeyFileDamaged bool `json:"damagedKeyFile,omitempty"`
	// Rebuilt is set if a repair has mended the index.
	Rebuilt *store.Rebuilt `json:"rebuiltIndex,omitempty"`
	// Healing is set if a repair was given copies.
	Healing *Healing `json:"healing,omitempty"`
}

// AffectedBackup is a backup with damage.
type AffectedBackup struct {
	ID       string    `json:"id"`
	Source   string    `json:"source"`
	Resource string    `json:"resource"`
	Started  time.Time `json:"started"`
	// Newest says that the resource's next backup would build on this one.
	Newest bool `json:"newest"`
	// Problems may be cut short, and ProblemCount counts all. A Path names an item or a folder.
	Problems     []backup.Problem `json:"problems"`
	ProblemCount int              `json:"problemCount"`

	record store.Record
}

// Harmed reports whether backups are lost or damaged, or may be.
func (v Verification) Harmed() bool {
	return len(v.Affected)+len(v.Records)+len(v.Index)+len(v.Vanished) > 0
}

// judge sets OK and Repaired by what was found.
func (v *Verification) judge(repair bool) {
	// A marked content can be taken from a copy at any later time, but records that are
	// given up are gone for good after a week.
	if len(v.Healing.Awaited()) > 0 && len(v.Records)+len(v.Vanished)+len(v.LogGaps) > 0 {
		v.Healing.Postponed, repair = true, false
	}
	mendable := len(v.Files)+len(v.LogGaps) > 0 || v.KeyFileDamaged
	v.Repaired = repair && (v.Harmed() || mendable || v.Rebuilt != nil || v.Healing.TookAny())
	v.OK = !v.Harmed() && (!mendable || v.Repaired)
}

// LastVerification returns the newest stored summary, or nil if there is none.
func (e *Engine) LastVerification(ctx context.Context) (*VerifySummary, error) {
	last, err := e.lastVerification(ctx)
	if last == nil {
		return nil, err
	}
	return &last.VerifySummary, nil
}

func (e *Engine) lastVerification(ctx context.Context) (*storedVerification, error) {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return nil, err
	}
	records := catalog.Records(verificationKind, nil)
	if len(records) == 0 {
		return nil, nil
	}
	var summary storedVerification
	if err := json.Unmarshal(records[len(records)-1].Data, &summary); err != nil {
		return nil, fmt.Errorf("%w: the record of the last verification: %w", store.ErrDamaged, err)
	}
	if summary.Lineage != e.repo.Lineage() {
		summary = summary.withoutRotation()
	}
	return &summary, nil
}

// saveVerification replaces the stored summary. After a repair, it also tells
// the next backup of each resource whose newest is affected.
func (e *Engine) saveVerification(ctx context.Context, v Verification, stored storedVerification) error {
	catalog, err := e.repo.Catalog(ctx)
	if err != nil {
		return err
	}
	data, err := json.Marshal(stored)
	if err != nil {
		return err
	}
	add := []store.Addition{{Record: store.Record{Kind: verificationKind, Data: data}}}
	remove := catalog.Records(verificationKind, nil)
	for _, b := range v.Affected {
		if v.Repaired && b.Newest {
			// The record is always new, since a running backup removes those that it saw
			// at its start.
			add = append(add, store.Addition{Record: store.Record{Kind: Damage, Source: b.Source, ResourceID: b.record.ResourceID, Resource: b.Resource}})
		}
	}
	return e.repo.Commit(ctx, add, remove)
}
