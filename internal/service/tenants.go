package service

import (
	"context"
	"sync"
	"time"
)

// Tenant is one settings file of those that a front end shows side by side.
type Tenant struct {
	// Name tells it from the others.
	Name, Path string
	// New reads the file, and returns a service that shares no sign-in with another.
	New func() (*Service, error)
}

// turns bounds the repositories that are being opened, since deriving each key
// takes much memory. A storage that hangs gives up its turn after longestTurn.
var turns = make(chan struct{}, 4)

const longestTurn = time.Second

// Open returns a new service with its repository open.
func (t Tenant) Open(ctx context.Context) (*Service, error) {
	s, err := t.New()
	if err != nil {
		return nil, err
	}
	select {
	case turns <- struct{}{}:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	endTurn := sync.OnceFunc(func() { <-turns })
	defer endTurn()
	defer time.AfterFunc(longestTurn, endTurn).Stop()
	if err := s.Open(ctx); err != nil {
		return nil, err
	}
	return s, nil
}

// Census reads the settings and signs in afresh, as a process that stays up has to.
func (t Tenant) Census(ctx context.Context) (*Census, error) {
	s, err := t.New()
	if err != nil {
		return nil, err
	}
	return s.Census(ctx), nil
}
