package cli

import (
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"github.com/tidemark-backup/tidemark/internal/config"
	"github.com/tidemark-backup/tidemark/internal/service"
)

// choice is a flag that takes one of a few words, in any letter case.
type choice[T ~string] struct {
	value   *T
	allowed []string
}

// choiceVar adds such a flag. The first word is its default.
func choiceVar[T ~string](flags *pflag.FlagSet, value *T, name, help string, allowed ...string) {
	*value = T(allowed[0])
	flags.Var(choice[T]{value, allowed}, name, help)
}

func (c choice[T]) String() string { return string(*c.value) }
func (c choice[T]) Type() string   { return strings.Join(c.allowed, "|") }

func (c choice[T]) Set(text string) error {
	text = strings.ToLower(text)
	if !slices.Contains(c.allowed, text) {
		return fmt.Errorf("choose from %s", strings.Join(c.allowed, ", "))
	}
	*c.value = T(text)
	return nil
}

// count is a flag that takes a number from 1 to a limit.
type count struct {
	value *int
	limit int
}

// The limits of --parallel and --resources.
const (
	maxParallel  = config.MaxParallel
	maxResources = config.MaxResources
)

func (c count) String() string { return strconv.Itoa(*c.value) }
func (c count) Type() string   { return "N" }

func (c count) Set(text string) error {
	n, err := strconv.Atoi(text)
	if err != nil || n < 1 || n > c.limit {
		return fmt.Errorf("give a number from 1 to %d", c.limit)
	}
	*c.value = n
	return nil
}

// shard is the flag --shard.
type shard service.Shard

func (s *shard) Type() string { return "I/N" }

func (s *shard) String() string {
	if s.Of == 0 {
		return ""
	}
	return fmt.Sprintf("%d/%d", s.Index, s.Of)
}

func (s *shard) Set(text string) error {
	index, of, _ := strings.Cut(text, "/")
	i, indexErr := strconv.ParseUint(index, 10, 16)
	n, ofErr := strconv.ParseUint(of, 10, 16)
	if indexErr != nil || ofErr != nil || i >= n {
		return errors.New("write I/N, where I counts from 0: four shards are 0/4, 1/4, 2/4 and 3/4")
	}
	*s = shard{Index: i, Of: n}
	return nil
}

// percentage is a flag that takes a share above zero, with or without the sign.
type percentage float64

func (p *percentage) String() string { return strconv.FormatFloat(float64(*p), 'f', -1, 64) }

func (p *percentage) Type() string { return "PERCENT" }

func (p *percentage) Set(text string) error {
	value, err := strconv.ParseFloat(strings.TrimSuffix(strings.TrimSpace(text), "%"), 64)
	if err != nil || !(value >= 0 && value <= 100) {
		return errors.New("give a percentage from 0 to 100, as in --read-data=5")
	}
	*p = percentage(value)
	return nil
}
