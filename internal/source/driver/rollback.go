package driver

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// Rollbacker is a Driver that can return a live resource to how a backup has it.
type Rollbacker interface {
	Driver
	// CheckFolders returns an error that wraps engine.ErrNoMatch for a path that is
	// not a folder of the goal.
	CheckFolders(ctx context.Context, e *engine.Engine, goal engine.Saved, folders []string) error
	// PlanRollback works out the way from a backup just taken back to the goal. With
	// folders, it covers only those.
	PlanRollback(ctx context.Context, e *engine.Engine, goal, current engine.Saved, folders []string) (*Rollback, error)
}

// Rollback is what it takes to roll one resource back.
type Rollback struct {
	Steps []*Step
	// Aside is the name of the folder that takes what is newer than the goal.
	Aside string
	// Errors names what will still differ from the goal, or may.
	Errors, Warnings []backup.Problem
	// Apply takes the steps, marks those that are done, and names what went wrong
	// with the rest. An error means that it stopped early.
	Apply func(ctx context.Context, parallel int, progress *engine.Progress) (errs, warnings []backup.Problem, err error)
}

// Step is all that a rollback does to one item or folder.
type Step struct {
	Action Action
	// Path is the entry's in the goal or, for what is set aside, its path now. From
	// is its path now if it is to be moved back.
	Path, From string
	Folder     bool
	// SetsAside says that a step of another Action also moves something to Aside, as
	// when a message cannot be overwritten in place.
	SetsAside bool
	// Bytes is how much the step uploads.
	Bytes int64
	Done  bool
}

// Action sums up a Step in a word.
type Action string

// Overwrite and Move also set a file's times, and Overwrite also moves it.
const (
	Overwrite Action = "overwrite"
	Move      Action = "move"
	Recreate  Action = "recreate"
	Redate    Action = "redate"
	SetAside  Action = "set-aside"
	// Reflag puts back a message's read state, flag, categories or importance.
	Reflag Action = "reflag"
	// Restrict is for what was private, and was brought back without its sharing.
	Restrict Action = "restrict"
	// CheckIn is for a file that an interrupted run has left checked out to the app.
	CheckIn Action = "check-in"
)
