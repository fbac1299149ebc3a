// Package backup holds the Backup model and the details of what a backup
// contains, in the form that tidemark stores and prints with --json.
//
// Fields are only ever added, so a program may keep decoding into these types.
package backup

import "time"

// Format is the version of the stored format that this package describes.
const Format = 1

// The first sources that a backup could come from. Each later one is named beside its Info.
const (
	OneDrive   = "onedrive"
	SharePoint = "sharepoint"
	Exchange   = "exchange"
	Files      = "files"
	Volume     = "volume"
)

// ExcludedSharing, in Backup.Excluded, says that who has access was not read.
const ExcludedSharing = "sharing"

// Status says how the backup of one resource ended.
type Status string

// Only Complete and Partial backups are stored. Failed and Skipped describe an
// attempt that left no backup, and so has no ID.
const (
	Complete Status = "complete"
	Partial  Status = "partial"
	Failed   Status = "failed"
	Skipped  Status = "skipped"
)

// Backup describes one backup of one resource: a drive, a site, a mailbox, a
// team, a tenant's directory, a local directory or a volume.
type Backup struct {
	ID     string `json:"id,omitempty"`
	Source string `json:"source"`
	// Resource is the name that the resource had at the time: an address, a
	// URL or a path. ResourceID stays the same when that name changes.
	Resource   string `json:"resource"`
	ResourceID string `json:"resourceId"`
	// Tenant is the ID of the Microsoft 365 tenant, and Host the machine of a local
	// path. A backup has one of the two, but the first release recorded no tenant.
	Tenant      string    `json:"tenant,omitempty"`
	Host        string    `json:"host,omitempty"`
	Name        string    `json:"name,omitempty"`
	Description string    `json:"description,omitempty"`
	Status      Status    `json:"status"`
	Started     time.Time `json:"started"`
	Finished    time.Time `json:"finished"`
	// Base is the backup that this one was compared with. It is for the
	// record only: this backup stays whole when its base is deleted.
	Base string `json:"base,omitempty"`
	// BaseCurrent is the last time at which the resource was found to be still as Base has
	// it. Only a run that makes no backup of an unchanged resource knows that.
	BaseCurrent time.Time `json:"baseCurrent,omitzero"`
	// Snapshot is the ID of the kopia snapshot that holds the data.
	Snapshot string `json:"snapshot,omitempty"`
	// Full says that this run listed the whole resource. LastFull is the start
	// of the newest run that did, this one included.
	Full     bool      `json:"full"`
	LastFull time.Time `json:"lastFull,omitzero"`
	Stats    Stats     `json:"stats"`
	// Errors names what the backup lacks. It is cut short when long; every
	// failed item is also marked in the details.
	Errors   []Problem `json:"errors"`
	Warnings []Problem `json:"warnings"`
	// Excluded lists what was left out on request.
	Excluded []string `json:"excluded,omitempty"`
	// NewlyExcluded is the part of that which the base still had.
	NewlyExcluded []string `json:"newlyExcluded,omitempty"`
	// Accepted names the items that could not be read, and whose lack an admin has
	// accepted. They count in Stats.Failed, and do not make the backup partial.
	Accepted []Problem `json:"accepted,omitempty"`
	// ErasureRules has the IDs of the rules of `erase` that kept items out of the backup,
	// or would have.
	ErasureRules []string `json:"erasureRules,omitempty"`
	// Unavailable says that the resource was skipped because its provider has
	// archived or locked it.
	Unavailable bool `json:"unavailable,omitempty"`
	// Suspicious says that the change looks like an attack or an accident, and
	// Alarm says why.
	Suspicious bool   `json:"suspicious"`
	Alarm      string `json:"alarm,omitempty"`
	// LastGood is the backup to go back to from a suspicious one: the last
	// before the trouble began. It is empty if no such backup is left.
	LastGood string `json:"lastGood,omitempty"`
	// ClearedAlarm is what Alarm said before an admin cleared it. The three
	// fields above are then empty.
	ClearedAlarm string `json:"clearedAlarm,omitempty"`
	// GoodUntil is set if what the alarm is about began before Base. It is the start of
	// the last backup that had none of it, and stays when the alarm is cleared.
	GoodUntil time.Time `json:"goodUntil,omitzero"`
}

// Problem is an error or a warning, about one item when it has a Path.
type Problem struct {
	Path    string `json:"path,omitempty"`
	Message string `json:"message"`
}

// Totals sum up everything in a backup, or below one of its folders.
type Totals struct {
	Items   int64 `json:"items"`
	Folders int64 `json:"folders"`
	Bytes   int64 `json:"bytes"`
	// Failed counts the items and folders that could not be read.
	Failed int64 `json:"failed"`
	// Unfinished counts the items of which a later backup is to fetch more parts.
	Unfinished int64 `json:"unfinished,omitempty"`
}

// Stats say what a backup holds, how it differs from its base, and what it cost.
type Stats struct {
	Totals

	Added int64 `json:"added"`
	// Changed counts items with other content, Updated those with other
	// metadata alone, and Moved the items and folders with a new name or parent.
	Changed int64 `json:"changed"`
	Updated int64 `json:"updated"`
	Moved   int64 `json:"moved"`
	Deleted int64 `json:"deleted"`
	// Retyped counts items whose name got another extension.
	Retyped int64 `json:"retyped"`
	// Disturbed counts the items of the base that were changed, deleted or
	// retyped, each once.
	Disturbed int64 `json:"disturbed"`
	// Corrected counts differences that a full listing found and that the
	// change feed had not reported.
	Corrected int64 `json:"corrected"`
	// Erased counts the items that the source reported in this run, and that were left
	// out because they are erased.
	Erased int64 `json:"erased,omitempty"`

	Downloaded      int64 `json:"downloaded"`
	DownloadedBytes int64 `json:"downloadedBytes"`
	// DownloadedParts counts further streams of items. DownloadedBytes includes them.
	DownloadedParts int64 `json:"downloadedParts,omitempty"`
	// Resumed counts items that an interrupted run had already stored.
	Resumed int64 `json:"resumed"`
	// AddedBytes is the size, compressed and encrypted, of the content that
	// the repository did not have yet.
	AddedBytes int64 `json:"addedBytes"`

	// BlockSize and ChangedBlocks describe content that is cut into fixed blocks.
	BlockSize     int64 `json:"blockSize,omitempty"`
	ChangedBlocks int64 `json:"changedBlocks,omitempty"`
}
