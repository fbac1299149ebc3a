package graph

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
)

// A library can require files to be checked out before they are changed. A new file is then
// checked out to whoever made it, and hidden from everyone else until it is checked in.

var newerItemFields = []string{"publication"}

// Publication says whether a file is checked out.
type Publication struct {
	Level        string `json:"level"`
	CheckedOutBy *Actor `json:"checkedOutBy"`
}

func (i *DriveItem) isCheckedOut() bool {
	return i.Publication != nil && i.Publication.Level == "checkout"
}

// LeftCheckedOut reports whether a file from Children is checked out to this app, as after
// a restore that was killed.
func (w *DriveWriter) LeftCheckedOut(item *DriveItem) bool {
	if !item.isCheckedOut() {
		return false
	}
	by := item.Publication.CheckedOutBy
	return w.isApp(by) || w.LastWrote(item) && (by == nil || by.User.Email == "" && by.User.Name == "SharePoint App")
}

// checkInRule is what the first new file of a kind has shown. Asking about each would cost a
// further request for every file of every restore.
type checkInRule struct {
	mu              sync.Mutex
	known, required bool
}

// checkInNew checks in a file that has just been made, if its library wants that. Documents have a
// rule of their own, because a required column can keep just those checked out.
func (w *DriveWriter) checkInNew(ctx context.Context, item *DriveItem) error {
	rule := &w.forOthers
	if MayBeRewritten(item.Name) {
		rule = &w.forDocuments
	}
	rule.mu.Lock()
	var err error
	if !rule.known {
		var now DriveItem
		err = w.c.JSON(ctx, Request{URL: w.itemPath(item.ID) + "?$select=id,publication", Newer: newerItemFields}, &now)
		rule.known, rule.required = err == nil, now.isCheckedOut()
	}
	required := rule.required
	rule.mu.Unlock()
	if err != nil {
		return fmt.Errorf("it was written, but may have to be checked in before others can see it: %w", err)
	}
	if !required {
		return nil
	}
	return w.CheckIn(ctx, item.ID)
}

// CheckIn ends the app's check-out of a file.
func (w *DriveWriter) CheckIn(ctx context.Context, id string) error {
	r := Request{Method: http.MethodPost, URL: w.itemPath(id) + "/checkin", Body: []byte(`{"comment":"Restored by tidemark"}`), Units: UnitsWrite, Repeatable: true}
	if err := w.c.JSON(ctx, r, nil); err != nil && !saysNotCheckedOut(err) {
		return fmt.Errorf("it was written, but others cannot see that, because it could not be checked in: %w\n"+
			"run this again, or take over the check-out in the library's settings", err)
	}
	return nil
}

// saysNotCheckedOut goes by the words, since the status and the code are those of any lock.
func saysNotCheckedOut(err error) bool {
	e, ok := errors.AsType[*Error](err)
	return ok && strings.Contains(strings.ToLower(e.Message), "not checked out")
}

// edit makes a change to a file. If the library refuses that for want of a check-out, it makes
// the change between checking the file out and in. guard is the eTag that the change names.
func (w *DriveWriter) edit(ctx context.Context, id string, guard *string, change func() error) (checkedIn bool, err error) {
	err = change()
	if !saysNotCheckedOut(err) {
		return false, err
	}
	post := func(ctx context.Context, action string) error {
		return w.c.JSON(ctx, Request{Method: http.MethodPost, URL: w.itemPath(id) + action, Units: UnitsWrite}, nil)
	}
	held := false
	err = w.keepingGuard(ctx, id, guard, func() error {
		err := w.c.writeToDrive(ctx, func() error { return post(ctx, "/checkout") }, func() (bool, error) {
			var now DriveItem
			err := w.c.JSON(ctx, Request{URL: w.itemPath(id) + "?$select=id,lastModifiedBy,publication", Newer: newerItemFields}, &now)
			return w.LeftCheckedOut(&now), err
		})
		held = err == nil
		return err
	})
	if err == nil {
		err = change()
	}
	if !held {
		return false, err
	}
	// An interruption must not leave the file checked out to an app.
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
	defer cancel()
	if err != nil {
		return false, errors.Join(err, post(ctx, "/discardCheckout"))
	}
	err = w.CheckIn(ctx, id)
	return err == nil, err
}
