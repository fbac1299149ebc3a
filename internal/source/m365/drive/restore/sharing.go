package restore

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/tidemark-backup/tidemark/internal/source/m365/drive"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

var errExposed = errors.New("it would be open to more people than it was")

// origin says how an item in the destination is related to the entry being restored.
type origin int

const (
	// A foreign item only has the same name as the entry. Its access is never changed.
	foreign origin = iota
	// The original is the item that was backed up, or one that is overwritten. It only gains access.
	original
	// A madeEarlier item was created by an earlier restore, and a made one by this run.
	madeEarlier
	made
)

// access holds the grants that an item had in the backup and those that it has in the
// destination. Its children inherit both.
type access struct {
	had, has []grant
	// inheritsSafely says that a child without sharing of its own needs nothing done.
	inheritsSafely bool
	// reportedLost holds the grants that are already reported as lost.
	reportedLost []grant
}

// shareTop gives the destination folder the access of the drive's top, if this run made the folder. A
// folder that existed keeps its access, and each item in it is restricted instead.
func (f *folder) shareTop(ctx context.Context, top source.Stored) (err error) {
	if !f.Permissions {
		return nil
	}
	itemOrigin := foreign
	if f.fresh {
		itemOrigin = madeEarlier
	}
	f.access, err = f.share(ctx, f.id, itemOrigin, top, access{}, &f.outcome)
	return err
}

// Reshare gives an item the access that an entry had, and no more. The item must be in the
// entry's own drive or site. An error means that it may be open to more people.
func Reshare(ctx context.Context, in *graph.DriveWriter, id string, entry backup.Entry, result *source.Result) error {
	l := &library{DriveWriter: in, Options: Options{Permissions: true}, sameSite: true}
	_, err := l.share(ctx, id, madeEarlier, source.Stored{Entry: entry}, access{}, result)
	return err
}

// share brings an item's access as close to the entry's as it can without going
// beyond it. A folder is shared before anything is put into it.
func (l *library) share(ctx context.Context, id string, itemOrigin origin, stored source.Stored, parent access, result *source.Result) (access, error) {
	own := drive.SharingOf(stored.Entry)
	if !l.Permissions || own == nil && parent.inheritsSafely && itemOrigin != foreign {
		return parent, nil
	}
	s := &sharer{library: l, id: id, result: result, access: access{had: parent.had, has: parent.has, reportedLost: slices.Clip(parent.reportedLost)}}
	switch {
	case own == nil:
	case own.Error != "":
		s.had = nil
		result.Missing = append(result.Missing, "its sharing could not be read when it was backed up, so none is restored")
	default:
		s.had = l.wanted(own.Permissions)
		if err := l.narrowUnclearGroups(ctx, s.had); err != nil {
			return access{}, err
		}
	}
	if itemOrigin != made {
		if err := s.readAccess(ctx); err != nil {
			return access{}, err
		}
	}
	if itemOrigin == foreign {
		return s.access, nil
	}
	if itemOrigin != original {
		if err := s.restrict(ctx); err != nil {
			return access{}, err
		}
	} else if extra := s.excess(); len(extra) > 0 {
		result.Notes = append(result.Notes, "it has access that the backup does not record, which stays: "+describe(extra))
	}
	err := s.grant(ctx)
	s.inheritsSafely = len(s.excess()) == 0
	return s.access, err
}

// wanted translates a backup's permissions into the grants to give in this destination.
func (l *library) wanted(permissions []backup.Permission) []grant {
	grants := slices.DeleteFunc(grantsOf(permissions), func(g grant) bool { return !l.sameSite && slices.Contains(l.owners, g) })
	for i, g := range grants {
		local := g.who.Kind == backup.SiteGroup || g.who.Kind == backup.SiteUser
		grants[i].otherPlace = local && !l.sameSite || g.isOpenLink() && (!l.sameDrive || len(l.Destination) > 0)
	}
	return grants
}

// sharer works on the access of one item.
type sharer struct {
	*library
	access
	id     string
	live   []graph.LivePermission
	result *source.Result
}

func (s *sharer) readAccess(ctx context.Context) (err error) {
	s.live, err = s.Access(ctx, s.id)
	if err != nil {
		return fmt.Errorf("read its access: %w", err)
	}
	s.has = nil
	for _, p := range s.live {
		s.has = append(s.has, grantsOf([]backup.Permission{p.Permission})...)
	}
	return nil
}

// excess is the access that the entry did not have, apart from owners, who cannot be kept out.
func (s *sharer) excess() []grant {
	return slices.DeleteFunc(notCovered(s.has, s.had), func(g grant) bool { return g.role == owner })
}

// restrict ends inheritance if it lets in anyone who had no access.
func (s *sharer) restrict(ctx context.Context) error {
	extra := s.excess()
	if len(extra) == 0 {
		return nil
	}
	if s.DryRun {
		s.has = slices.DeleteFunc(slices.Clone(s.has), func(g grant) bool { return g.role != owner })
	} else if err := s.stopInheriting(ctx); err != nil {
		return fmt.Errorf("%w (%s): %w", errExposed, describe(extra), err)
	}
	s.result.Notes = append(s.result.Notes, "it does not inherit from its folder, which would have given "+describe(extra))
	return nil
}

func (s *sharer) stopInheriting(ctx context.Context) error {
	// StopInheriting leaves behind a link for nobody, so each look also revokes that.
	look := func(error) (bool, error) {
		err := s.readAccess(ctx)
		if err == nil {
			err = s.revoke(ctx, func(p backup.Permission) bool {
				return p.Link != nil && p.Link.Scope == "users" && len(p.Grantees) == 0
			})
		}
		return len(s.excess()) == 0, err
	}
	send := func() error {
		if err := s.StopInheriting(ctx, s.id); err != nil {
			return err
		}
		if stopped, err := look(nil); stopped || err != nil {
			return err
		}
		return errors.New("that access could not be taken off it")
	}
	return graph.Write{Send: send, Look: look, Attempts: graph.WriteAttempts}.Do()
}

func (s *sharer) revoke(ctx context.Context, unwanted func(backup.Permission) bool) error {
	for _, p := range s.live {
		if unwanted(p.Permission) {
			if err := s.Revoke(ctx, s.id, p.ID); err != nil {
				return err
			}
		}
	}
	return nil
}

// grant gives the grants that are lacking, and reports those that it cannot give.
func (s *sharer) grant(ctx context.Context) error {
	err := graph.Write{
		Attempts: graph.WriteAttempts,
		Send:     func() error { return s.giveLacking(ctx) },
		// Each attempt has read the access back.
		Look: func(error) (bool, error) { return len(s.lacking()) == 0, nil },
	}.Do()
	if err != nil && !errors.Is(err, graph.ErrUnknownOutcome) {
		return err
	}
	for _, g := range s.lacking() {
		s.reportLost(g, "the drive did not keep it as it was given")
	}
	s.reportUnclearGroups()
	return nil
}

// giveLacking asks once for each grant that is lacking, and checks what came of that.
func (s *sharer) giveLacking(ctx context.Context) (unclear error) {
	before, groups := s.has, s.requestGroups()
	if s.DryRun || len(groups) == 0 {
		s.has = slices.Concat(s.has, slices.Concat(groups...))
		return nil
	}
	for _, group := range groups {
		err := s.give(ctx, group)
		if graph.EndsRun(ctx, err) {
			return err
		}
		unclear = cmp.Or(unclear, err)
	}
	return cmp.Or(s.check(ctx, before), unclear)
}

func (s *sharer) lacking() []grant {
	return slices.DeleteFunc(notCovered(notCovered(s.had, s.has), s.reportedLost), func(g grant) bool { return g.doubt != "" })
}

// requestGroups divides the lacking grants into requests. The people of one link share a request.
func (s *sharer) requestGroups() (groups [][]grant) {
	for _, g := range s.lacking() {
		last := len(groups) - 1
		switch {
		case g.obstacle() != "":
			s.reportLost(g, g.obstacle())
		case last >= 0 && g.link.Scope != "" && groups[last][0].link == g.link && groups[last][0].role == g.role && groups[last][0].expires.Equal(g.expires):
			groups[last] = append(groups[last], g)
		default:
			groups = append(groups, []grant{g})
		}
	}
	return groups
}

// give sends one request. It reports a refusal as a lost grant, and returns only an error
// that is fatal or leaves the outcome unknown.
func (s *sharer) give(ctx context.Context, group []grant) error {
	request := graph.Grant{Write: group[0].role == write, Link: group[0].link.Scope != "", Expires: group[0].expires}
	for _, g := range group {
		request.To = append(request.To, g.who.ID)
	}
	err := s.Share(ctx, s.id, request)
	switch {
	case err == nil || source.IsFatal(err) || ctx.Err() != nil || errors.Is(err, graph.ErrUnknownOutcome):
		return err
	case len(group) == 1:
		s.reportLost(group[0], err.Error())
		return nil
	}
	// Retry in parts, so that one person who has left does not cost the others their link.
	return errors.Join(s.give(ctx, group[:1]), s.give(ctx, group[1:]))
}

// check reads back what was given, and takes back whatever came out wider than
// it was asked for, as when a drive ignores an expiry date.
func (s *sharer) check(ctx context.Context, before []grant) error {
	if err := s.readAccess(ctx); err != nil {
		return err
	}
	wider := notCovered(s.excess(), before)
	if len(wider) == 0 {
		return nil
	}
	err := s.revoke(ctx, func(p backup.Permission) bool {
		return slices.ContainsFunc(grantsOf([]backup.Permission{p}), func(g grant) bool { return slices.Contains(wider, g) })
	})
	if err != nil {
		return fmt.Errorf("%w (%s): %w", errExposed, describe(wider), err)
	}
	return s.readAccess(ctx)
}

func (s *sharer) reportLost(g grant, why string) {
	s.reportedLost = append(s.reportedLost, g)
	s.result.Missing = append(s.result.Missing, fmt.Sprintf("%s is not restored: %s", g, why))
}
