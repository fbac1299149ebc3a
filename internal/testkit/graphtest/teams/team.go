package teams

import (
	"slices"
	"strings"
	"time"

	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/directory"
	"github.com/tidemark-backup/tidemark/internal/testkit/graphtest/server"
)

// The kinds of conversation: three of channels, and three of chats.
const (
	Standard = "standard"
	Private  = "private"
	Shared   = "shared"
	OneOnOne = "oneOnOne"
	Group    = "group"
	Meeting  = "meeting"
)

// Team is a team. Its first member is its owner.
type Team struct {
	ID string

	w                  *Workload
	name               string
	created            time.Time
	members            []*directory.User
	channels, incoming []*Conversation
	// deleted has the channels that are gone, whose names cannot be used again.
	deleted []*Conversation
	apps    []string
	tags    []tag
}

type tag struct {
	id, name string
	members  []*directory.User
}

// Conversation is a channel or a chat. Its first member is its owner.
type Conversation struct {
	ID string

	w    *Workload
	team *Team // nil for a chat

	kind, name, description string
	created, updated        time.Time
	members                 []*directory.User
	tabs                    []string
	sharedWith              []*Team
	foreign                 bool

	messages []*Message
	byID     map[string]*Message
	requests int
	migration
}

// AddTeam adds a team, with its group and the channel General.
func (w *Workload) AddTeam(name string, owner Person, members ...Person) *Team {
	users := w.users(append([]Person{owner}, members...)...)
	group := w.dir.AddGroup(name, users...)
	group.MakeUnified()
	defer w.server.Lock()()
	t := &Team{ID: group.ID, w: w, name: name, created: w.server.Tick(), members: users}
	t.channels = []*Conversation{w.newConversation(t, Standard, "General", t.created, nil)}
	w.teams = append(w.teams, t)
	return t
}

// Team finds a team by its name, or returns nil.
func (w *Workload) Team(name string) *Team {
	defer w.server.Lock()()
	if i := slices.IndexFunc(w.teams, func(t *Team) bool { return t.name == name }); i >= 0 {
		return w.teams[i]
	}
	return nil
}

// AddChat adds a chat of one of the three kinds. Only its topic may be empty.
func (w *Workload) AddChat(kind, topic string, members ...Person) *Conversation {
	users := w.users(members...)
	defer w.server.Lock()()
	chat := w.newConversation(nil, kind, topic, w.server.Tick(), users)
	w.chats = append(w.chats, chat)
	return chat
}

// Chats returns all chats, oldest first.
func (w *Workload) Chats() []*Conversation {
	defer w.server.Lock()()
	return slices.Clone(w.chats)
}

func (w *Workload) newConversation(t *Team, kind, name string, created time.Time, members []*directory.User) *Conversation {
	suffix := "@thread.tacv2"
	if t == nil {
		suffix = "@thread.v2"
	}
	id := "19:" + strings.ReplaceAll(w.server.NewGUID(), "-", "") + suffix
	return &Conversation{ID: id, w: w, team: t, kind: kind, name: name, created: created, updated: created, members: members, byID: map[string]*Message{}}
}

// General is the channel that each team has.
func (t *Team) General() *Conversation { return t.Channels()[0] }

// Channels returns the team's own, oldest first.
func (t *Team) Channels() []*Conversation {
	defer t.w.server.Lock()()
	return slices.Clone(t.channels)
}

// Channel finds a channel by its name, or returns nil.
func (t *Team) Channel(name string) *Conversation {
	defer t.w.server.Lock()()
	if i := slices.IndexFunc(t.channels, func(v *Conversation) bool { return v.name == name }); i >= 0 {
		return t.channels[i]
	}
	return nil
}

// AddChannel adds a channel. A standard one has no members of its own.
func (t *Team) AddChannel(kind, name string, members ...Person) *Conversation {
	users := t.w.users(members...)
	defer t.w.server.Lock()()
	channel := t.w.newConversation(t, kind, name, t.w.server.Tick(), users)
	t.channels = append(t.channels, channel)
	return channel
}

// AddIncoming shares a channel of another tenant with the team.
func (t *Team) AddIncoming(name string) {
	defer t.w.server.Lock()()
	channel := t.w.newConversation(t, Shared, name, t.w.server.Tick(), nil)
	channel.foreign = true
	t.incoming = append(t.incoming, channel)
}

// Rename changes the team's name.
func (t *Team) Rename(name string) {
	defer t.w.server.Lock()()
	t.name = name
}

// AddMember adds a member. Nothing in a channel tells of it.
func (t *Team) AddMember(p Person) {
	users := t.w.users(p)
	defer t.w.server.Lock()()
	t.members = append(t.members, users...)
}

// RemoveMember takes someone out of the team, and so out of its private channels.
func (t *Team) RemoveMember(p Person) {
	gone := t.w.users(p)[0]
	defer t.w.server.Lock()()
	isGone := func(u *directory.User) bool { return u == gone }
	t.members = slices.DeleteFunc(t.members, isGone)
	for _, channel := range t.channels {
		if channel.kind == Private {
			channel.members = slices.DeleteFunc(channel.members, isGone)
		}
	}
}

// AddApp installs an app.
func (t *Team) AddApp(name string) {
	defer t.w.server.Lock()()
	t.apps = append(t.apps, name)
}

// AddTag adds a tag for some members.
func (t *Team) AddTag(name string, members ...Person) {
	users := t.w.users(members...)
	defer t.w.server.Lock()()
	t.tags = append(t.tags, tag{encode(t.ID + "##" + t.w.server.NewGUID()), name, users})
}

// Delete removes the team.
func (t *Team) Delete() {
	defer t.w.server.Lock()()
	t.w.teams = slices.DeleteFunc(t.w.teams, func(other *Team) bool { return other == t })
}

// Name is a channel's name, or a chat's topic.
func (v *Conversation) Name() string {
	defer v.w.server.Lock()()
	return v.name
}

// Kind is one of the six kinds of conversation.
func (v *Conversation) Kind() string { return v.kind }

// Members returns the principal names of the conversation's own members.
func (v *Conversation) Members() (names []string) {
	defer v.w.server.Lock()()
	for _, u := range v.members {
		names = append(names, u.Principal)
	}
	return names
}

// Rename changes a channel's name, or a chat's topic.
func (v *Conversation) Rename(name string) {
	defer v.w.server.Lock()()
	v.name, v.updated = name, v.w.server.Tick()
}

// AddMember adds a member to a chat, or to a channel that has its own.
func (v *Conversation) AddMember(p Person) {
	users := v.w.users(p)
	defer v.w.server.Lock()()
	v.members, v.updated = append(v.members, users...), v.w.server.Tick()
}

// AddTab adds a tab that shows a web site.
func (v *Conversation) AddTab(name string) {
	defer v.w.server.Lock()()
	v.tabs = append(v.tabs, name)
}

// ShareWith shares a shared channel with another team.
func (v *Conversation) ShareWith(t *Team) {
	defer v.w.server.Lock()()
	v.sharedWith = append(v.sharedWith, t)
}

// Delete removes the conversation. The export goes on giving a deleted channel's messages.
func (v *Conversation) Delete() {
	defer v.w.server.Lock()()
	v.remove()
}

func (v *Conversation) remove() {
	isIt := func(other *Conversation) bool { return other == v }
	if t := v.team; t != nil {
		t.channels, t.deleted = slices.DeleteFunc(t.channels, isIt), append(t.deleted, v)
	}
	v.w.chats = slices.DeleteFunc(v.w.chats, isIt)
}

func (v *Conversation) path() string {
	if v.team == nil {
		return "/chats/" + v.ID
	}
	return "/teams/" + v.team.ID + "/channels/" + v.ID
}

func (w *Workload) memberJSON(of string, u *directory.User, owner bool) server.Object {
	roles := []string{}
	if owner {
		roles = []string{"owner"}
	}
	return server.Object{
		"@odata.type": "#microsoft.graph.aadUserConversationMember", "id": encode(of + "##" + u.ID), "roles": roles,
		"displayName": u.Name, "userId": u.ID, "email": u.Principal, "tenantId": w.server.ID,
		"visibleHistoryStartDateTime": "0001-01-01T00:00:00Z",
	}
}
