// Package selftest is Microsoft's part of `tidemark selftest`: the scratch folders,
// what goes into them, and the questions that Microsoft's documentation leaves open.
//
// The drivers that it hands out are the real ones, on a client that package view has
// narrowed. All its own writes pass through such a view too.
package selftest

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"regexp"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/selftest/view"
)

const (
	// mark is in the name or the subject of each item that a self-test makes. A folder
	// that holds an item without it is never deleted.
	mark = "selftest"
	// originals is the folder, within a scratch folder, that is compared.
	originals = "originals"
	// phrase is the text of each message, event and note.
	phrase = "Made by tidemark selftest: Grüße, 你好, 1 < 2 & 3."

	// patience is how long Microsoft may throttle or fail before a check gives up.
	patience = 2 * time.Minute
)

// Tenant is what a trial needs of a source's driver.
type Tenant struct {
	Client *graph.Client
	// Driver returns the source's driver on another client.
	Driver func(*graph.Client) driver.Driver
}

// trial is what the trials of all kinds of data share.
type trial struct {
	tenant         Tenant
	name, resource string
	log            view.Log

	// Find sets these. driveID is empty for a mailbox.
	resourceID, driveID string
	// view is the one through which this run has made a scratch folder, or tried to.
	view *view.Scratch
}

func (t *trial) Name() string               { return t.name }
func (t *trial) HasFeed() bool              { return true }
func (t *trial) Refusals() []driver.Refusal { return t.log.Take() }
func (t *trial) Destination() string        { return t.folderName() + " copy" }

// folderName is that of the scratch folder. It is the same on each run, so that the next
// one finds what a killed one has left. Its digits keep it from being anyone else's name.
func (t *trial) folderName() string {
	sum := sha256.Sum256([]byte("tidemark selftest " + strings.ToLower(t.resourceID)))
	return fmt.Sprintf("tidemark-%s-%x", mark, sum[:4])
}

// through returns a new client, which has not given up on anything yet.
func (t *trial) through(wrap func(http.RoundTripper) http.RoundTripper) (*graph.Client, error) {
	return t.tenant.Client.Through(func(next http.RoundTripper) http.RoundTripper { return t.log.Wrap(wrap(next)) }, patience)
}

var signInCode = regexp.MustCompile(`AADSTS\d{5,7}\b`)

// signIn returns a client that sees the whole tenant, and cannot write.
func (t *trial) signIn(ctx context.Context) (*graph.Client, error) {
	client, err := t.through(view.ReadOnly)
	if err == nil {
		err = client.SignIn(ctx)
	}
	if errors.Is(err, graph.ErrSignIn) {
		t.log.Add(driver.Refusal{Request: driver.SignIn, Code: signInCode.FindString(err.Error())})
	}
	return client, err
}

// lookUp finds the user or the site that the trial is of.
func lookUp[R any](ctx context.Context, find func(context.Context, string) (R, error), name string) (R, error) {
	found, err := find(ctx, name)
	if errors.Is(err, graph.ErrNotFound) {
		err = fmt.Errorf("%w: %w", driver.ErrOutOfReach, err)
	}
	return found, err
}

func (t *trial) Sample() (driver.Driver, error) {
	client, err := t.through(view.NewSample(t.driveID).Wrap)
	return t.tenant.Driver(client), err
}

// scratch returns a new view of the scratch folders, and a client for it.
func (t *trial) scratch() (*view.Scratch, *graph.Client, error) {
	scratch := view.NewScratch(t.folderName(), t.driveID)
	client, err := t.through(scratch.Wrap)
	return scratch, client, err
}
