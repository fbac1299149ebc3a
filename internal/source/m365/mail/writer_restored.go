package mail

import "context"

// Restored reports whether a restore has made a live message.
func (w Writer) Restored(ctx context.Context, id string) (bool, error) {
	o, err := w.r.fetchExisting(ctx, id)
	return o.mark.stage != "", err
}
