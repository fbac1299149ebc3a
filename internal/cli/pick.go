package cli

import (
	"context"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/engine"
	"github.com/tidemark-backup/tidemark/internal/service"
	"github.com/tidemark-backup/tidemark/internal/source/all"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/store"
	"github.com/tidemark-backup/tidemark/internal/text/human"
	"github.com/tidemark-backup/tidemark/pkg/backup"
)

// resourceFlags name resources that have backups.
type resourceFlags struct {
	users, sites, teams, paths, ids []string
	host, tenant                    string
}

func (r *resourceFlags) register(flags *pflag.FlagSet) {
	flags.StringSliceVar(&r.users, "user", nil, "the user's `ADDRESS` (also --mailbox)")
	flags.StringSliceVar(&r.sites, "site", nil, "the site's `URL`")
	flags.StringSliceVar(&r.teams, "team", nil, "the team's `NAME` or ID")
	flags.StringArrayVar(&r.paths, "path", nil, "the `PATH` of the directory or volume that was backed up")
	r.registerIdentity(flags)
	flags.SetNormalizeFunc(mailboxIsUser)
}

// registerIdentity adds the flags that tell apart resources of one name.
func (r *resourceFlags) registerIdentity(flags *pflag.FlagSet) {
	flags.StringArrayVar(&r.ids, "resource-id", nil, "the account, site or path with this `ID`, where two have had one name")
	flags.StringVar(&r.host, "host", "", "only paths of the machine with this `NAME`, or '*' for any (default for --path: this one, if it has that path)")
	flags.StringVar(&r.tenant, "tenant", "", "only users, sites and teams of the tenant with this `ID`")
}

func mailboxIsUser(_ *pflag.FlagSet, name string) pflag.NormalizedName {
	if name == "mailbox" {
		return "user"
	}
	return pflag.NormalizedName(name)
}

// byOwner returns the names, by the flag that gave them.
func (r *resourceFlags) byOwner() map[driver.Owner][]string {
	return map[driver.Owner][]string{driver.User: r.users, driver.Site: r.sites, driver.Team: r.teams, driver.Path: r.paths}
}

// inTenant returns the names of users, sites and teams.
func (r *resourceFlags) inTenant() []string { return slices.Concat(r.users, r.sites, r.teams) }

// query selects the named resources' backups. '*' stands for all.
func (r *resourceFlags) query(source string) engine.Query {
	q := engine.Query{Source: source, Host: strings.TrimSpace(r.host), Tenant: strings.TrimSpace(r.tenant), ExceptSources: r.notMeant()}
	for _, name := range r.inTenant() {
		if name == driver.Everyone {
			q.Resources = nil
			return q
		}
		q.Resources = append(q.Resources, strings.TrimSpace(name))
	}
	q.Resources = append(q.Resources, r.ids...)
	for _, path := range r.paths {
		q.Resources = append(q.Resources, path)
		if absolute, err := filepath.Abs(path); err == nil && absolute != path {
			q.Resources = append(q.Resources, absolute)
		}
	}
	return q
}

// notMeant keeps teams and other resources apart. Anyone may give a team any name, such as
// a colleague's address.
func (r *resourceFlags) notMeant() (sources []string) {
	onlyTeams := len(r.teams) == r.count()
	if len(r.ids) > 0 || r.count() == 0 || len(r.teams) > 0 && !onlyTeams {
		return nil
	}
	return all.Drivers().Where(func(t driver.Traits) bool { return (t.Owner == driver.Team) != onlyTeams }).Names()
}

// queryEvery is query for a command that changes what it selects, and so has to
// know whether '*' was given for users, sites or teams.
func (r *resourceFlags) queryEvery(source string) service.Query {
	q := service.Query{Query: r.query(source)}
	for owner, names := range r.byOwner() {
		if owner != driver.Path && slices.Contains(names, driver.Everyone) {
			q.Every = append(q.Every, owner)
		}
	}
	return q
}

// hideOtherOwners keeps the flags that cannot name a source's resources out of its help.
func hideOtherOwners(flags *pflag.FlagSet, owner driver.Owner) {
	for _, name := range []driver.Owner{driver.User, driver.Site, driver.Team, driver.Path} {
		flags.Lookup(string(name)).Hidden = name != owner
	}
	flags.Lookup("host").Hidden, flags.Lookup("tenant").Hidden = owner != driver.Path, owner == driver.Path
}

func (r *resourceFlags) count() int { return len(r.inTenant()) + len(r.paths) + len(r.ids) }

// backupRef names one backup: by its ID, or by a resource and a time.
type backupRef struct {
	resourceFlags
	id, at string
}

func (r *backupRef) register(flags *pflag.FlagSet) {
	r.resourceFlags.register(flags)
	flags.StringVar(&r.id, "backup", "", "the backup's `ID`, or its beginning")
	flags.StringVar(&r.at, "at", "", "take the newest backup at this `TIME`: 2026-03-14, '2026-03-14 09:30', tuesday, yesterday, 3d")
}

// given reports whether any of the flags was.
func (r *backupRef) given() bool { return r.count() > 0 || r.id+r.at+r.host+r.tenant != "" }

// query selects the backups that the flags allow.
func (r *backupRef) query(source string) (engine.Query, error) {
	q := r.resourceFlags.query(source)
	q.ID = strings.TrimSpace(r.id)
	if r.at == "" {
		return q, nil
	}
	if q.ID != "" {
		return q, usagef("--backup and --at both choose a backup: give one of them")
	}
	span, err := parseTime(r.at)
	q.At = span.Last
	return q, err
}

// queryOne is query for a command that takes one backup.
func (r *backupRef) queryOne(source string) (engine.Query, error) {
	q, err := r.query(source)
	if err == nil && (r.count() > 1 || r.count() == 1 && len(q.Resources) == 0) {
		return q, usagef("this command takes one backup: name one user, site, team or path")
	}
	return q, err
}

const nameABackup = "name a backup with --backup ID, or with --user, --site, --team or --path and perhaps --at"

// pick returns the backup that the flags name, and says which it is unless they
// gave its ID. It warns of an alarm. With orNewest, no flags at all mean the newest backup.
func (a *app) pick(ctx context.Context, ref *backupRef, source string, orNewest bool) (engine.Saved, error) {
	saved, err := a.pickRegardless(ctx, ref, source, orNewest)
	if err == nil {
		a.warnOfAlarm(ctx, saved)
	}
	return saved, err
}

// pickRegardless is pick for a command that gives out nothing of what the backup holds.
func (a *app) pickRegardless(ctx context.Context, ref *backupRef, source string, orNewest bool) (engine.Saved, error) {
	q, err := ref.queryOne(source)
	if err != nil {
		return engine.Saved{}, err
	}
	if q.ID == "" && ref.count() == 0 && !orNewest && a.traits(source).Owner != driver.Tenant {
		return engine.Saved{}, usagef("%s\n`tidemark backup list` shows what the repository holds", nameABackup)
	}
	if err := a.open(ctx); err != nil {
		return engine.Saved{}, err
	}
	saved, err := a.service.Pick(ctx, q)
	if err == nil && q.ID == "" {
		newest := "the newest"
		if !q.At.IsZero() {
			newest += " at " + human.Zoned(q.At)
		}
		a.say("Using %s: %s", newest, describeBackup(saved.Backup))
		a.sayIfTooLate(ctx, ref, q, saved)
	}
	return saved, err
}

// sayIfTooLate is for someone who names the minute of a mishap. Where backups are minutes
// apart, the newest at that minute may well have seen it.
func (a *app) sayIfTooLate(ctx context.Context, ref *backupRef, q engine.Query, saved engine.Saved) {
	span, err := parseTime(ref.at)
	if err != nil || span.Last.Sub(span.First).Round(time.Second) != time.Minute || saved.Finished.Before(span.First) {
		return
	}
	q.Source, q.Resources, q.At = saved.Source, []string{saved.ResourceID}, saved.Record.Time.Add(-1)
	if span.First.Before(q.At) {
		q.At = span.First.Add(-1)
	}
	if before, err := a.service.Timeline().Engine.Pick(ctx, q); err == nil {
		a.say("That backup was running in that minute, and may hold what happened in it. For the one of %s, give --backup %s.", human.Time(before.Started), before.ID)
	}
}

// namedBackups returns the one backup that an ID or a time names, or else all of
// the named resources' backups.
func (a *app) namedBackups(ctx context.Context, ref *backupRef, source string) ([]engine.Saved, error) {
	if ref.id == "" && ref.at == "" && (ref.count() > 0 || a.traits(source).Owner == driver.Tenant) {
		return a.service.ListNamed(ctx, ref.queryEvery(source))
	}
	saved, err := a.pickRegardless(ctx, ref, source, false)
	if err != nil {
		return nil, err
	}
	return []engine.Saved{saved}, nil
}

// label is a resource's name in a listing, with what tells it from its namesakes.
func (a *app) label(name, resourceID string) string {
	e := a.service.Timeline().Engine
	if e == nil {
		return engine.Label(name, resourceID)
	}
	if a.labels == nil {
		// Whatever is being listed comes from the same catalog, so this hardly fails.
		labels, _ := e.Labels(a.shutdown.ctx)
		a.labels = &labels
	}
	return a.labels.Of(name, resourceID)
}

// labelCell is label for a table, where a path and its host stay one word.
func (a *app) labelCell(name, resourceID string) string {
	if host := engine.HostOf(resourceID, name); host != "" {
		return host + ":" + name
	}
	return a.label(name, resourceID)
}

func describeBackup(b backup.Backup) string {
	return fmt.Sprintf("%s backup %s of %s, from %s", b.Source, b.ID, engine.Label(b.Resource, b.ResourceID), human.Zoned(b.Started))
}

func describeBrief(b store.Brief) string {
	return describeBackup(backup.Backup{Source: b.Source, ID: b.ID, Resource: b.Resource, ResourceID: b.ResourceID, Started: b.Started})
}
