package mta

import (
	"errors"

	"cmmail/internal/address"
	"cmmail/internal/errand"
	"cmmail/internal/rules"
)

// noteLinks has the links of incoming mail copied in good time, for the recipients who want that.
func (m *MTA) noteLinks(in *intake) error {
	h := in.message.Header
	errands := errand.FromHeaders(h.Values("Link-Expiration"), in.envelope.Arrived)
	for _, rcpt := range in.envelope.Recipients {
		if len(errands) == 0 || !m.cfg.IsLocal(address.Domain(rcpt.Address)) {
			continue
		}
		owner := address.Owner(rcpt.Address)
		settings, err := rules.SettingsOf(m.store, owner)
		for _, e := range errands {
			if err == nil && rules.DefaultsOf(m.cfg, settings).Prefetch {
				e.Owner, e.From, e.Subject = owner, h.Author(), h.Text("Subject")
				err = errand.Put(m.store, e)
			}
		}
		if errors.Is(err, errand.ErrTooMany) {
			m.log.Warn("too many links wait to be copied; not noting more", "owner", owner)
		} else if err != nil {
			return err
		}
	}
	return nil
}
