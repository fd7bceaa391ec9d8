package storage

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"cmmail/internal/store/catalog"
	"cmmail/internal/store/tables"
)

// An extraRecord has the fields of the extra tables that a repair must know.
type extraRecord struct {
	ID         string    `json:"id"`
	Owner      string    `json:"owner"`
	Kind       string    `json:"kind"`
	APISession string    `json:"api_pass"`
	Ends       time.Time `json:"ends"`
	Due        time.Time `json:"due"`
}

func extraTable(d tables.Declaration) catalog.Table[extraRecord] {
	return catalog.Table[extraRecord](d.Name)
}

func (m *mender) mendExtraTables() {
	if m.loss.Has(tables.ResumableUploads.Name) || m.loss.Has(tables.UploadPieces.Name) {
		m.clearTables(tables.ResumableUploads.Name, tables.UploadPieces.Name)
	}
	if m.loss.Has(tables.Owners.Name) {
		m.endAPISessionsWithoutSettings()
		m.restrictOwnersWithoutSettings()
	}

	if m.loss.Has(tables.PublicKeys.Name) {
		m.setMeta(metaKeysLost, catalog.TimeKey(m.Now))
	}

	byEnd := func(key string, r extraRecord) []string { return []string{catalog.TimeKey(r.Ends), key} }
	m.rebuildExtraIndex(tables.SessionEnds, tables.Sessions, byEnd)
	m.rebuildExtraIndex(tables.RateEnds, tables.Rates, byEnd)
	m.rebuildExtraIndex(tables.PrefetchDue, tables.PrefetchJobs, func(_ string, r extraRecord) []string {
		return []string{catalog.TimeKey(r.Due), r.ID, r.Owner}
	})
	m.rebuildExtraIndex(tables.OwnerBoards, tables.Boards, func(key string, r extraRecord) []string {
		return []string{r.Owner, key}
	})
}

func (m *mender) rebuildExtraIndex(index, table tables.Declaration, tupleOf func(string, extraRecord) []string) {
	m.clearTables(index.Name)
	extraTable(table).Each(m, "", func(key string, r extraRecord) bool {
		tables.Index(index).Add(m, tupleOf(key, r)...)
		return true
	})
}

// endAPISessionsWithoutSettings ends the tokens that their owners could no longer withdraw.
func (m *mender) endAPISessionsWithoutSettings() {
	sessions := extraTable(tables.Sessions)
	for id, session := range sessions.All(m, "") {
		settings, _ := extraTable(tables.Owners).Get(m, session.Owner)
		if session.Kind == "api" && settings.APISession != id {
			sessions.Delete(m, id)
			m.note("the API token of %s has been ended: make a new one with cmstore token", session.Owner)
		}
	}
}

// restrictOwnersWithoutSettings turns recorded replies off for all who may have done so themselves.
func (m *mender) restrictOwnersWithoutSettings() {
	settings := catalog.Table[rawRecord](tables.Owners.Name)
	restricted := map[string]bool{}
	sendingTable.Each(m, "", func(_ string, s Sending) bool {
		if _, found := settings.Get(m, s.Owner); !found && s.Owner != "" && s.Ended == "" {
			settings.Put(m, s.Owner, rawRecord{"no_replies": json.RawMessage("true")})
			restricted[s.Owner] = true
		}
		return true
	})
	if len(restricted) > 0 {
		m.note("recorded replies are off for these owners, until they allow them again in their outbox: %s",
			strings.Join(slices.Sorted(maps.Keys(restricted)), ", "))
	}
}
