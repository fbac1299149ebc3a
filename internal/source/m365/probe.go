package m365

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/directory"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// maxProbes bounds the search for a user who has a drive or a mailbox.
const maxProbes = 25

const retry = "check that this machine can reach Microsoft Graph, then try again"

// probed lets the drivers share the checks that several of them need.
type probed struct {
	triedUsers, canListUsers bool
	readsSharing             bool
	// passedOver has the notes on resources that could not be tried, so that each comes once.
	passedOver map[string]bool
	// granted has the permissions that were tried and worked. Exchange's own roles and
	// Sites.Selected can grant one that the token does not list.
	granted map[string]bool
}

// Probe checks the sign-in, and then has the sources try each permission that
// they need by a real request.
func (t *Tenant) Probe(ctx context.Context, checks *driver.Checks, sources func()) {
	if !checks.Try("sign-in", t.client.SignIn(ctx), "the app got a token", retry) {
		checks.Note("permissions", driver.Skipped, "they cannot be checked without a sign-in")
		return
	}
	t.probed = probed{passedOver: map[string]bool{}, granted: map[string]bool{}}
	t.probeTenant(ctx, checks)
	sources()
	if t.probed.readsSharing && t.client.Lacks(ctx, "Sites.FullControl.All") {
		checks.Note("Sites.FullControl.All", driver.Skipped, "optional: without it, a change to sharing alone may wait for the next full listing")
	}
	if skew, known := t.client.ClockSkew(); known {
		checks.Clock("clock", "Microsoft", skew)
	}
}

// probeUsers is probeSelection for a table of users, once they can be listed.
func (t *Tenant) probeUsers(ctx context.Context, checks *driver.Checks, name string, accounts directory.Accounts) []graph.User {
	if !t.probed.triedUsers {
		err := t.client.JSON(ctx, graph.Request{URL: "/users?$top=1&$select=id"}, nil)
		t.probed.triedUsers = true
		t.probed.canListUsers = checks.Try("User.Read.All", graph.NeedsPermission(err, "User.Read.All"), "users can be listed", retry)
	}
	if !t.probed.canListUsers {
		return nil
	}
	return probeSelection(ctx, t, checks, name, accounts)
}

// probeSelection reports on what a table selects, and returns that.
func probeSelection[R any](ctx context.Context, t *Tenant, checks *driver.Checks, name string, from table[R]) (found []R) {
	remedy := "correct the selection under [" + name + "]"
	choices, err := from.Choose(ctx, t.client, nil)
	unavailable := 0
	for _, choice := range choices {
		switch {
		case choice.Err == nil:
			found = append(found, choice.Resource)
		case errors.Is(choice.Err, source.ErrUnavailable):
			t.passOver(checks, name, fmt.Errorf("%s: %w", choice.Name, choice.Err))
			unavailable++
		default:
			checks.Try(name, fmt.Errorf("%s: %w", choice.Name, choice.Err), "", remedy)
		}
	}
	if err == nil && len(found)+unavailable == 0 {
		err = errors.New("nothing is selected")
	}
	checks.Try(name, err, fmt.Sprintf("%d selected", len(found)+unavailable), remedy)
	return found
}

// passOver warns of a resource that an admin has put out of the app's reach.
func (t *Tenant) passOver(checks *driver.Checks, name string, err error) {
	if text := checks.Explain(err); !t.probed.passedOver[text] {
		t.probed.passedOver[text] = true
		checks.Note(name, driver.Warning, "passed over "+text)
	}
}

// attempt is how to try a permission on a resource.
type attempt[R any] struct {
	source, permission string
	// name is what the permission reads of a resource, such as "the OneDrive of …".
	name func(R) string
	read func(R) error
	// absent tells the error of a resource that has nothing of this kind.
	absent func(error) bool
	// explain adds the next step to a refusal.
	explain func(err error, permission string) error
}

// probePermission tries a permission on one resource after another, until one can be
// read. It returns the resources from that one on, or none.
func probePermission[R any](ctx context.Context, t *Tenant, checks *driver.Checks, resources []R, a attempt[R]) []R {
	var refusal error
	var blocked []error
	resources = resources[:min(len(resources), maxProbes)]
	for i, resource := range resources {
		err := a.read(resource)
		cause, answered := errors.AsType[*graph.Error](err)
		switch {
		case err == nil:
			for _, err := range blocked {
				t.passOver(checks, a.source, err)
			}
			t.probed.granted[a.permission] = true
			checks.Note(a.permission, driver.OK, "read "+a.name(resource))
			return resources[i:]
		case a.absent(err):
		case answered && errors.Is(err, graph.ErrLocked):
			t.passOver(checks, a.source, fmt.Errorf("%s: %w", a.name(resource), graph.ExplainRead(cause, a.permission)))
		case answered && errors.Is(err, graph.ErrForbidden):
			// The app may be kept from this one alone.
			explained := fmt.Errorf("%s: %w", a.name(resource), a.explain(cause, a.permission))
			refusal = cmp.Or(refusal, explained)
			if outlook.BlockedByPolicy(err) {
				blocked = append(blocked, explained)
			}
		default:
			checks.Try(a.permission, fmt.Errorf("read %s: %w", a.name(resource), err), "", retry)
			return nil
		}
	}
	switch {
	case refusal != nil:
		checks.Try(a.permission, fmt.Errorf("read %w", refusal), "", retry)
	case t.client.Lacks(ctx, a.permission):
		checks.Note(a.permission, driver.Warning, "there was nothing to try it on, and the token does not list it\ngrant it to the app in Entra ID, with admin consent")
	default:
		checks.Note(a.permission, driver.Skipped, "there was nothing to try it on")
	}
	return nil
}
