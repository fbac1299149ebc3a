package rollback

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/driver"
	"github.com/tidemark-backup/tidemark/internal/source/m365/convert/record"
	"github.com/tidemark-backup/tidemark/internal/source/m365/mail"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
	"github.com/tidemark-backup/tidemark/internal/source/m365/pim"
	"github.com/tidemark-backup/tidemark/internal/timeline"
	"github.com/tidemark-backup/tidemark/internal/tree"
	"github.com/tidemark-backup/tidemark/pkg/source"
)

// messageStep puts one message back. A move gives a message a new id, so one that the
// goal has and the mailbox lacks may be among those that have arrived.
type messageStep struct {
	step
	home *folder
	// live is the message with the goal's content, wherever it is. Without one, the
	// message is rebuilt from the backup.
	live *tree.Located
	// edited has the message's place and other content. It is set aside.
	edited *tree.Located
	// failed says that a comparison went wrong, so that nothing is done.
	failed bool
}

// messageMatching pairs messages of the goal with those that have arrived since.
type messageMatching struct {
	*planner
	arrivals map[mail.Identity][]*tree.Located
	// sent has the Message-IDs of the arrivals that are no drafts.
	sent     map[string]bool
	claimed  map[string]bool
	compared map[[2]string]mail.Likeness
}

func (p *planner) planMessages(ctx context.Context, changes []timeline.Change) error {
	m := messageMatching{p, map[mail.Identity][]*tree.Located{}, map[string]bool{}, map[string]bool{}, map[[2]string]mail.Likeness{}}
	for _, c := range changes {
		if c.Old == nil && c.New.Mail != nil {
			identity := mail.Identities(c.New.Mail)[0]
			m.arrivals[identity] = append(m.arrivals[identity], c.New)
			if info := c.New.Mail; !info.Draft && info.MessageID != "" {
				m.sent[info.MessageID] = true
			}
		}
	}
	var steps []*messageStep
	for _, c := range changes {
		s, err := m.consider(ctx, c)
		if err != nil {
			return err
		}
		if s != nil {
			steps = append(steps, s)
		}
	}
	// Copies of a message are alike, so each takes the one in its own folder before any takes another.
	for _, pass := range []func(context.Context, *messageStep) error{m.findAtHome, m.findElsewhere, m.findEdited} {
		for _, s := range steps {
			if s.failed {
				continue
			}
			if err := pass(ctx, s); err != nil {
				s.failed = true
				if err := p.leaveOut(ctx, s.goal, err); err != nil {
					return err
				}
			}
		}
	}
	for _, s := range steps {
		if !s.failed && s.settle() {
			p.itemSteps = append(p.itemSteps, s)
		}
	}
	return nil
}

// consider returns nil for a message that is left as it is.
func (m *messageMatching) consider(ctx context.Context, c timeline.Change) (*messageStep, error) {
	goal := c.Old
	if goal == nil || goal.Mail == nil || c.New == nil && goal.Mail.Draft && m.sent[goal.Mail.MessageID] {
		return nil, nil
	}
	home, err := m.homeOf(ctx, c)
	if home == nil {
		// No other copy may take the one that stands for this message in its folder.
		copies := m.copiesOf(goal)
		if i := slices.IndexFunc(copies, func(at *tree.Located) bool { return at.Parent.ID == goal.Parent.ID }); i >= 0 && c.New == nil {
			m.claimed[copies[i].ID] = true
		}
		return nil, err
	}
	s := &messageStep{step: step{driver.Step{Path: goal.Path()}, goal}, home: home, live: c.New}
	if c.New == nil || goal.Error != "" {
		return s, nil
	}
	likeness, err := m.compare(ctx, goal, c.New)
	if err != nil {
		return nil, m.leaveOut(ctx, goal, err)
	}
	if likeness != mail.Same {
		s.live, s.edited = nil, c.New
	}
	return s, nil
}

// copiesOf lists the unclaimed arrivals that are a message by its Message-ID and time.
func (m *messageMatching) copiesOf(goal *tree.Located) (copies []*tree.Located) {
	for _, identity := range mail.Identities(goal.Mail) {
		copies = append(copies, m.arrivals[identity]...)
	}
	return slices.DeleteFunc(copies, func(at *tree.Located) bool { return m.claimed[at.ID] })
}

// compare goes by the two backups where it can, and otherwise downloads the live message.
func (m *messageMatching) compare(ctx context.Context, goal, live *tree.Located) (mail.Likeness, error) {
	pair := [2]string{goal.ID, live.ID}
	if known, ok := m.compared[pair]; ok {
		return known, nil
	}
	var same bool
	var err error
	switch {
	case !live.Held():
		same = true // A message that cannot be read is better moved back than doubled.
	case live.ID == goal.ID && live.Object == goal.Object:
		// A backup takes a new changeKey that comes with new marks for no edit, and may be wrong.
		same = live.Mail.ChangeKey == goal.Mail.ChangeKey && live.Mail.ChangeKey != ""
	case live.Object == goal.Object:
		same = true
	default:
		same, err = mail.SameContent(ctx, m.stored(goal), m.stored(live))
	}
	likeness := mail.Different
	if same {
		likeness = mail.Same
	} else if err == nil && (live.ID != goal.ID || live.Object == goal.Object) {
		// Only the mailbox knows whether a restore has made a message, and how far it got.
		likeness, err = m.messages.Compare(ctx, live.ID, m.stored(goal))
	}
	if outlook.Missing(err) {
		return likeness, pim.ErrChanged
	} else if err != nil {
		return likeness, fmt.Errorf("compare it with %s: %w", live.Path(), err)
	}
	m.compared[pair] = likeness
	return likeness, nil
}

// claim takes the first arrival in or outside of the message's folder that has one of the likenesses.
func (m *messageMatching) claim(ctx context.Context, s *messageStep, atHome bool, wanted ...mail.Likeness) (*tree.Located, error) {
	for _, at := range m.copiesOf(s.goal) {
		if s.isHome(at) != atHome {
			continue
		}
		if stays, err := m.isRestoredCopy(ctx, s, at); err != nil {
			return nil, err
		} else if stays {
			continue
		}
		likeness, err := m.compare(ctx, s.goal, at)
		if err != nil {
			return nil, err
		}
		if slices.Contains(wanted, likeness) {
			m.claimed[at.ID] = true
			return at, nil
		}
	}
	return nil, nil
}

// isRestoredCopy reports whether an arrival is what a restore has put into a folder of its
// own. That belongs to whoever asked for it, and is poorer than the original.
func (m *messageMatching) isRestoredCopy(ctx context.Context, s *messageStep, at *tree.Located) (bool, error) {
	// The goal's own message may be from a restore too, so the folder has to look like a
	// restore's: it is new, and has the name of the message's folder.
	named := s.goal.Parent.ID == record.MailID || strings.EqualFold(at.Parent.Name, s.goal.Parent.Name)
	if s.isHome(at) || !m.arrived[at.Parent.ID] || !named {
		return false, nil
	}
	restored, err := m.messages.Restored(ctx, at.ID)
	if outlook.Missing(err) {
		return false, pim.ErrChanged
	}
	return restored, err
}

func (s *messageStep) isHome(at *tree.Located) bool {
	return s.home.live != nil && at.Parent.ID == s.home.live.ID
}

func (m *messageMatching) findAtHome(ctx context.Context, s *messageStep) (err error) {
	if s.live == nil {
		s.live, err = m.claim(ctx, s, true, mail.Same)
	}
	return err
}

func (m *messageMatching) findElsewhere(ctx context.Context, s *messageStep) (err error) {
	if s.live == nil {
		s.live, err = m.claim(ctx, s, false, mail.Same)
	}
	if s.live != nil || err != nil {
		return err
	}
	s.live, err = m.claim(ctx, s, true, mail.Placeholder)
	if s.live != nil {
		m.fail(s.goal, "Exchange does not accept this message as it was, so its folder has it as an attachment of a placeholder")
	}
	return err
}

// findEdited looks for an arrival that has taken the place of a message with other content.
func (m *messageMatching) findEdited(ctx context.Context, s *messageStep) (err error) {
	if s.edited == nil && (s.live == nil || !s.isHome(s.live)) {
		s.edited, err = m.claim(ctx, s, true, mail.Different)
	}
	return err
}

func (s *messageStep) moves() bool { return s.live != nil && !s.isHome(s.live) }

func (s *messageStep) reflags() bool {
	return s.live != nil && !mail.SameMarks(s.goal.Mail, s.live.Mail)
}

// settle names the step, and reports whether there is anything to do.
func (s *messageStep) settle() bool {
	s.SetsAside = s.edited != nil
	switch {
	case s.live == nil && s.edited != nil:
		s.Action, s.Bytes = driver.Overwrite, s.goal.Size
	case s.live == nil:
		s.Action, s.Bytes = driver.Recreate, s.goal.Size
	case s.moves():
		s.Action, s.From = driver.Move, s.live.Path()
	case s.edited != nil:
		s.Action, s.Path = driver.SetAside, s.edited.Path()
	case s.reflags():
		s.Action = driver.Reflag
	}
	return s.Action != ""
}

// apply sets the edited message aside first. If it is interrupted after that, the next plan
// finds a message missing, and needs to know nothing of this one.
func (s *messageStep) apply(ctx context.Context, p *Plan) (result source.Result, err error) {
	if s.home.id == "" {
		return result, errNoFolder
	}
	for _, at := range []*tree.Located{s.live, s.edited} {
		if err := p.checkMessage(ctx, at); err != nil {
			return result, err
		}
	}
	if s.edited != nil {
		if err := s.setAside(ctx, p); err != nil {
			return result, err
		}
	}
	if s.live == nil {
		result, err = s.bringBack(ctx, p)
		if err != nil && s.edited != nil {
			err = fmt.Errorf("%w\nthe edited message is in the folder %q", err, p.Aside)
		}
		return result, err
	}
	id := s.live.ID
	if s.moves() {
		id, err = p.messages.Move(ctx, id, s.home.id)
	}
	if err == nil && s.reflags() {
		err = p.messages.SetMarks(ctx, id, s.goal.Mail)
	}
	return result, err
}

// bringBack prefers the original, which Exchange keeps for a while after its deletion, to a rebuild.
func (s *messageStep) bringBack(ctx context.Context, p *Plan) (source.Result, error) {
	if s.edited == nil {
		if found, err := p.messages.Recover(ctx, s.home.id, p.stored(s.goal)); found || err != nil {
			s.Bytes = 0
			return source.Result{}, err
		}
	}
	return p.messages.Create(ctx, s.home.id, p.stored(s.goal))
}

func (s *messageStep) setAside(ctx context.Context, p *Plan) error {
	if s.live == nil {
		// This reads the stored message, so that damage to it shows while the edited one is still in place.
		if _, err := mail.Poorer(ctx, p.stored(s.goal)); err != nil {
			return err
		}
	}
	aside, err := p.asideID(ctx)
	if err != nil {
		return fmt.Errorf("make the folder %q: %w", p.Aside, err)
	}
	_, err = p.messages.Move(ctx, s.edited.ID, aside)
	return err
}

// checkMessage returns pim.ErrChanged unless a message is as the backup just taken has it. It may be nil.
func (p *Plan) checkMessage(ctx context.Context, was *tree.Located) error {
	if was == nil {
		return nil
	}
	now, err := p.messages.Entry(ctx, was.ID)
	switch {
	case outlook.Missing(err):
		return pim.ErrChanged
	case err != nil:
		return err
	case was.Held() && now.Version != was.Version, !mail.SameMarks(now.Mail, was.Mail), was.Mail.ChangeKey != "" && now.Mail.ChangeKey != was.Mail.ChangeKey:
		return pim.ErrChanged
	}
	return nil
}
