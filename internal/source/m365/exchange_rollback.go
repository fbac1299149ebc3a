package m365

import (
	"context"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/rollback"
)

func (Exchange) CheckFolders(ctx context.Context, e *engine.Engine, goal engine.Saved, folders []string) error {
	return rollback.CheckFolders(ctx, e, goal, folders)
}

// PlanRollback follows a backup, so the client has been made.
func (d Exchange) PlanRollback(ctx context.Context, e *engine.Engine, goal, current engine.Saved, folders []string) (*driver.Rollback, error) {
	plan, err := rollback.NewPlan(ctx, e, d.client, rollback.Request{UserID: goal.ResourceID, Goal: goal, Current: current, Folders: folders})
	if err != nil {
		return nil, err
	}
	return &driver.Rollback{Steps: plan.Steps(), Aside: plan.Aside, Errors: plan.Errors, Warnings: plan.Warnings, Apply: plan.Apply}, nil
}
