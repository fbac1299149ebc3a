package service

import (
	"context"
	"fmt"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service/status"
)

// warnOfUnrecordedTenants names the users and sites that q's tenant leaves out although
// they may be its own, because the first release recorded no tenant.
func (s *Service) warnOfUnrecordedTenants(ctx context.Context, q engine.Query) {
	if q.Tenant == "" {
		return
	}
	q.Tenant = ""
	list, _ := s.engine.List(ctx, q) // The command itself reports that error.
	settled := map[engine.Resource]bool{}
	for _, b := range list {
		if b.Tenant != "" || b.Host != "" {
			settled[engine.ResourceOf(&b.Record)] = true
		}
	}
	var unrecorded []engine.Job
	for _, b := range list {
		if resource := engine.ResourceOf(&b.Record); !settled[resource] {
			settled[resource], unrecorded = true, append(unrecorded, status.JobOf(b.Backup))
		}
	}
	if len(unrecorded) > 0 {
		s.Events.Warned(fmt.Sprintf("choosing by tenant leaves out the backups of %s, which record none\n"+
			"only the first release has backed those up; choose them by name", status.NameSome(unrecorded)))
	}
}
