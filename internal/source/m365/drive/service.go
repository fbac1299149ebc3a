// Package drive backs up OneDrive and SharePoint.
//
// It reads a drive's change feed to its end before it reports anything, so the
// order of the feed does not matter, and it asks Graph about whatever the feed
// leaves open. When that would cost more than listing the drive, it lists the
// drive. What cannot be read is reported as such and never as empty.
//
// backup.DriveInfo describes the layout of a backup and its sharing.
package drive

import (
	"crypto/sha256"
	"encoding/base64"
	"strings"
	"sync/atomic"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// Options say what a backup takes.
type Options struct {
	// NoSharing leaves out grants and links.
	NoSharing bool
	// NoColumns leaves out the values of a library's columns.
	NoColumns bool
	Exclude   Exclusions
	// Versions says which earlier versions are fetched. Without it, a file keeps those that it has.
	Versions VersionCap
	// VersionsBudget is the resource units that they may cost in a day, or zero for the default.
	VersionsBudget int
	// Span, if set, is how long the Service's Sources are used again and again. Versions get
	// that part of a day's units.
	Span time.Duration
}

// Service makes the Sources of one tenant. They share allowances of memory and units, so a
// run should have one Service.
type Service struct {
	client  *graph.Client
	options Options
	// linkBytes is the size of the download URLs that listings hold.
	linkBytes atomic.Int64
	allowance allowance
}

// New returns a Service that reads through client.
func New(client *graph.Client, options Options) *Service {
	return &Service{client: client, options: options}
}

// Site returns the Source for the libraries of a site and of its subsites.
func (s *Service) Site(site graph.Site) source.Source {
	return &siteSource{Service: s, site: site}
}

// An entry's ID is a scope and Graph's ID, because the libraries of a site can
// use the same item IDs. The folder of a library is its scope alone.
const subsiteScope = "site:"

func driveScope(driveID string) string {
	sum := sha256.Sum256([]byte(driveID))
	return base64.RawURLEncoding.EncodeToString(sum[:9]) + ":"
}

// EntryID returns the ID that a backup gives to an item of a drive or, without an item, to a
// site's library.
func EntryID(driveID, itemID string) string { return driveScope(driveID) + itemID }

// SubsiteEntryID returns the ID that a backup gives to a subsite.
func SubsiteEntryID(siteID string) string { return subsiteScope + siteID }

// ItemID returns Graph's ID for the ID of a file or folder in a backup. It is
// empty for the top folder of a drive.
func ItemID(entryID string) string {
	_, id, _ := strings.Cut(entryID, ":")
	return id
}
