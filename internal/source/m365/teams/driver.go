// Package teams has the drivers of two sources: teams with their channels, and users' chats.
//
// Both hold conversations, and share the packages below: record is the stored form, remote
// has the requests, reader backs up, render shows and exports, and restore imports.
package teams

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365"
	"github.com/tidemark-backup/tidemark/internal/source/m365/directory"
	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/teams/reader"
	"github.com/tidemark-backup/tidemark/internal/source/m365/teams/remote"
	"github.com/tidemark-backup/tidemark/pkg/backup"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// narrowing is set by a self-test, which sees only some conversations.
type narrowing = func([]*remote.Conversation) []*remote.Conversation

// Teams is the driver for teams.
type Teams struct {
	entries
	*m365.Tenant
	// FallbackAuthor is the user as whom a restore imports what others cannot have written.
	FallbackAuthor string
	narrow         narrowing
}

// teamsTable is [teams] in the settings. Without Teams, it selects all.
type teamsTable struct {
	Teams   []string `toml:"teams"`
	Exclude []string `toml:"exclude"`
}

func (*teamsTable) Paths() []*string { return nil }

// Choose finds the teams that some names stand for or, without names, those of the table.
func (t teamsTable) Choose(ctx context.Context, c *graph.Client, named []string) ([]directory.Choice[remote.Team], error) {
	if len(named) > 0 {
		t = teamsTable{Teams: named}
	}
	all := sync.OnceValues(func() ([]remote.Team, error) { return remote.Teams(ctx, c) })
	choices, err := directory.Lookup[remote.Team]{
		All: func(context.Context) ([]remote.Team, error) { return all() },
		One: func(ctx context.Context, name string) (remote.Team, error) {
			return remote.FindTeamAmong(ctx, c, name, all)
		},
		Names: func(team remote.Team) (string, string) { return team.ID, team.Name },
	}.Choose(ctx, t.Teams, t.Exclude)
	if err != nil || !slices.ContainsFunc(t.Teams, driver.IsPattern) {
		return choices, err
	}
	// Beside a pattern, a name is taken from the listing, where one of two namesakes hides the other.
	for _, name := range slices.DeleteFunc(slices.Clone(t.Teams), remote.IsGUID) {
		if _, err := remote.FindTeamAmong(ctx, c, name, all); err != nil && !isGone(err) {
			choices = append(choices, directory.Choice[remote.Team]{Name: name, Err: fmt.Errorf("%w: %w", driver.ErrUncertain, err)})
		}
	}
	return choices, nil
}

func (Teams) table(s *config.Settings) teamsTable { return config.TableOf[teamsTable](s, backup.Teams) }

// pollEvery is from Microsoft's terms of use, which allow asking for a change once a day.
const pollEvery = 24 * time.Hour

func (d Teams) Traits() driver.Traits {
	return driver.Traits{
		Name: backup.Teams, Label: "Teams", Owner: driver.Team, IgnoreCase: true, Titled: true, OptIn: true, Account: d.Tenant, Formats: formats,
		PollEvery: pollEvery,
		Settings: config.One[teamsTable](backup.Teams, func(s *config.Settings) error {
			return directory.CheckNames(backup.Teams, d.table(s).Teams, d.table(s).Exclude)
		}),
	}
}

func (d Teams) WithAccount(a driver.Account) driver.Driver {
	d.Tenant = a.(*m365.Tenant)
	return d
}

func (d Teams) Find(ctx context.Context, env *driver.Env, names []string) ([]driver.Job, error) {
	people := sync.OnceValue(func() *remote.People { return remote.NewPeople(d.Client()) })
	return m365.Find(ctx, d.Tenant, env, backup.Teams, d.table(env.Settings), names, func(team remote.Team) driver.Job {
		from := reader.Source{Client: d.Client(), People: people(), Owner: remote.Owner{Team: team.ID}, Narrow: d.narrow}
		return driver.Job{ResourceID: team.ID, Resource: team.Name, From: from}
	})
}

func (d Teams) Live(ctx context.Context, env *driver.Env, b backup.Backup) (source.Source, error) {
	find := func(c *graph.Client, ctx context.Context, id string) (remote.Team, error) {
		return remote.FindTeam(ctx, c, id)
	}
	if _, err := m365.LookUpLive(ctx, d.Tenant, env, find, b.ResourceID); err != nil {
		return nil, err
	}
	return reader.Source{Client: d.Client(), People: remote.NewPeople(d.Client()), Owner: remote.Owner{Team: b.ResourceID}}, nil
}

// Chats is the driver for the chats of each user.
type Chats struct {
	entries
	*m365.Tenant
	// FallbackAuthor is as for Teams.
	FallbackAuthor string
	narrow         narrowing
}

func (Chats) table(s *config.Settings) directory.Accounts {
	return config.TableOf[directory.Accounts](s, backup.Chats)
}

func (d Chats) Traits() driver.Traits {
	return driver.Traits{
		Name: backup.Chats, Label: "Chats", Owner: driver.User, IgnoreCase: true, Titled: true, OptIn: true, Account: d.Tenant, Formats: formats,
		PollEvery: pollEvery,
		Settings:  config.One[directory.Accounts](backup.Chats, func(s *config.Settings) error { return d.table(s).Check(backup.Chats) }),
	}
}

func (d Chats) WithAccount(a driver.Account) driver.Driver {
	d.Tenant = a.(*m365.Tenant)
	return d
}

func (d Chats) Find(ctx context.Context, env *driver.Env, names []string) ([]driver.Job, error) {
	people := sync.OnceValue(func() *remote.People { return remote.NewPeople(d.Client()) })
	return m365.Find(ctx, d.Tenant, env, backup.Chats, d.table(env.Settings), names, func(user graph.User) driver.Job {
		from := reader.Source{Client: d.Client(), People: people(), Owner: remote.Owner{User: user.ID}, Narrow: d.narrow}
		return driver.Job{ResourceID: user.ID, Resource: user.UPN, From: from}
	})
}

func (d Chats) Live(ctx context.Context, env *driver.Env, b backup.Backup) (source.Source, error) {
	if _, err := m365.LookUpLive(ctx, d.Tenant, env, (*graph.Client).User, b.ResourceID); err != nil {
		return nil, err
	}
	return reader.Source{Client: d.Client(), People: remote.NewPeople(d.Client()), Owner: remote.Owner{User: b.ResourceID}}, nil
}

// Absent reports whether a user has no chats.
func (d Chats) Absent(ctx context.Context, userID string) bool {
	chats, err := remote.Owner{User: userID}.Conversations(ctx, d.Client())
	return err == nil && len(chats) == 0
}
