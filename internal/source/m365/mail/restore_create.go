package mail

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/tidemark-backup/tidemark/internal/source/m365/graph"
	"github.com/tidemark-backup/tidemark/internal/source/m365/outlook"
)

// optionalPart is something that a message is still useful without.
type optionalPart struct {
	name string
	// drop takes it out of a message, and reports whether that had it.
	drop func(*graph.Message) bool
}

func droppingProperties(ids ...string) func(*graph.Message) bool {
	return func(m *graph.Message) bool {
		had := len(m.Properties)
		m.Properties = slices.DeleteFunc(slices.Clone(m.Properties), func(p graph.Property) bool { return slices.Contains(ids, p.ID) })
		return len(m.Properties) < had
	}
}

func dropList[T any](list *[]T) bool {
	had := len(*list) > 0
	*list = nil
	return had
}

var optionalParts = []optionalPart{
	{"original header", droppingProperties(headersProperty)},
	{"place in its conversation", droppingProperties(inReplyToProperty, referencesProperty, topicProperty, threadProperty)},
	{"Reply-To", func(m *graph.Message) bool { return dropList(&m.ReplyTo) }},
	{"Sender", func(m *graph.Message) bool { return dropList(&m.OnBehalf) }},
	{"flag", func(m *graph.Message) bool {
		had := m.Flag != nil
		m.Flag = nil
		return had
	}},
	{"categories", func(m *graph.Message) bool { return dropList(&m.Categories) }},
	{"sensitivity label", droppingProperties(labelsProperty)},
	{"privacy mark", droppingProperties(sensitivityProperty)},
	{"content class", droppingProperties(classProperty)},
}

// attempt is one form in which a message is offered to Exchange.
type attempt struct {
	graph.Message
	// without names the optional parts that it lacks.
	without []string
	// standsIn says that it lacks more than those, and so is a placeholder.
	standsIn bool
}

func (a attempt) dropping(parts ...optionalPart) attempt {
	for _, part := range parts {
		if part.drop(&a.Message) {
			a.without = append(slices.Clip(a.without), part.name)
		}
	}
	return a
}

// attempts lists the forms of a message, best first. A refusal seldom says what it is about,
// so each optional part is left out in turn, then all of them, the addresses, and the body.
func (m *incoming) attempts() []attempt {
	whole := attempt{Message: m.rebuilt}
	list := []attempt{whole}
	for _, part := range optionalParts {
		if a := whole.dropping(part); len(a.without) > 0 {
			list = append(list, a)
		}
	}
	bare := whole.dropping(optionalParts...)
	if len(bare.without) > 1 {
		list = append(list, bare)
	}
	// A private message stays private for as long as Exchange allows.
	for _, a := range []attempt{whole.dropping(optionalParts[:len(optionalParts)-3]...), bare} {
		a.standsIn, a.To, a.Cc, a.Bcc = true, nil, nil, nil
		if !isAddress(a.Sender) {
			a.Sender = ""
		}
		list = append(list, a)
		a.Body, a.HTML = "Exchange did not accept this message as it was. It is attached as "+originalName+".", false
		list = append(list, a)
		if len(a.without) == len(bare.without) {
			break
		}
	}
	return list
}

var errTooLarge = errors.New("the request is larger than Graph takes")

// refused reports whether Exchange may take the same request with less in it.
func refused(err error) bool {
	status := graph.StatusOf(err)
	return !errors.Is(err, graph.ErrUnknownOutcome) && !outlook.OverQuota(err) && (errors.Is(err, errTooLarge) || outlook.TooLarge(err) ||
		status == http.StatusRequestEntityTooLarge || status == http.StatusBadRequest)
}

// errStillRefused says that Exchange would take no more than the placeholder that it has.
var errStillRefused = errors.New("only a placeholder can be made")

// create makes a message without its attachments, in the best form that Exchange takes.
// It returns the names of the optional parts that this lacks.
func (f *targetFolder) create(ctx context.Context, m *incoming, k mark, mayStandIn bool) (made *existing, without []string, err error) {
	for _, a := range m.attempts() {
		switch {
		case a.standsIn && !mayStandIn:
			return nil, nil, errStillRefused
		case a.standsIn:
			k.stage = stagePlaceholder
		case len(a.without) > 0:
			k.stage = stageReduced
		default:
			k.stage = stageRebuilt
		}
		made, err = f.post(ctx, m, a.Message, k)
		if !refused(err) {
			return made, a.without, err
		}
	}
	return nil, nil, err
}

// post creates a message once, however many replies are lost.
func (f *targetFolder) post(ctx context.Context, m *incoming, form graph.Message, k mark) (made *existing, err error) {
	form.Properties = append(slices.Clip(form.Properties), k.property())
	categories, unfinished := form.Categories, len(m.filesFor(k)) > 0
	if unfinished {
		form.Categories = withUnfinished(categories)
	}
	body, err := form.JSON()
	if err != nil {
		return nil, err
	}
	if len(body) > maxRequest {
		return nil, errTooLarge
	}
	err = graph.Write{
		Attempts: graph.WriteAttempts,
		Send: func() error {
			reply, err := outlook.Post[listedMessage](ctx, f.Mailbox, messagesPath(f.id), body)
			if err == nil && reply.ID == "" {
				err = fmt.Errorf("%w: the reply names no message", graph.ErrUnknownOutcome)
			}
			made = reply.existing()
			return err
		},
		Look: func(cause error) (bool, error) {
			before, err := f.copiesOf(ctx, m)
			if err != nil {
				return false, err
			}
			now, err := f.search(ctx, messagesPath(f.id), m.stored.Mail)
			if err != nil {
				return false, errors.Join(cause, err)
			}
			for _, made = range now {
				if made.mark == k && !f.claims.has(made.id) && !slices.ContainsFunc(before, func(o *existing) bool { return o.id == made.id }) {
					return true, nil
				}
			}
			return false, nil
		},
	}.Do()
	if err != nil {
		return nil, err
	}
	f.claims.take(made.id)
	made.mark, made.info.Categories, made.unfinished = k, categories, unfinished
	return made, nil
}

func refusedParts(without []string) string {
	return "Exchange refused it as it was, so it lacks its " + strings.Join(without, ", ")
}
