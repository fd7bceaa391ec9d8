package mta

import (
	"errors"

	"cmmail/forward"
	"cmmail/internal/address"
	"cmmail/internal/rules"
	"cmmail/storage"
)

// noteLinks has the links of incoming mail copied in good time, for the recipients who want that.
func (m *MTA) noteLinks(in *intake) error {
	h := in.message.Header
	errands := forward.Errands(h.Values("Link-Expiration"), in.envelope.Arrived)
	for _, rcpt := range in.envelope.Recipients {
		if len(errands) == 0 || !m.cfg.IsLocal(address.Domain(rcpt.Address)) {
			continue
		}
		owner := address.Owner(rcpt.Address)
		settings, err := m.store.Settings(owner)
		for _, e := range errands {
			if err == nil && rules.DefaultsOf(m.cfg, settings).Prefetch {
				e.Owner, e.From, e.Subject = owner, h.Author(), h.Text("Subject")
				err = m.store.PutErrand(e)
			}
		}
		if errors.Is(err, storage.ErrTooManyErrands) {
			m.log.Warn("too many links wait to be copied; not noting more", "owner", owner)
		} else if err != nil {
			return err
		}
	}
	return nil
}
