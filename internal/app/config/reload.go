package config

import (
	"errors"
	"maps"
	"reflect"
	"slices"
	"sync/atomic"
)

// reloadedKeys are the settings that package policy reads. Any other code must read them through [Config.Current].
var reloadedKeys = []string{
	"rule",
	"access.owners", "access.domains",
	"media.min_size",
	"store.quota", "store.quotas", "store.lifetime", "store.max_lifetime", "store.receipts", "store.reminders",
	"incoming.quota", "incoming.lifetime",
	"forward.prefetch",
	"reply.quota",
}

// Current returns the configuration with the rules that are in force. Its result never changes, so
// take it once for each mail.
func (c *Config) Current() *Config {
	if c.live == nil {
		return c
	}
	return c.live.Load()
}

// A Reloader changes what [Config.Current] returns. It is for one goroutine.
type Reloader struct {
	started Config
	live    *atomic.Pointer[Config]
}

// NewReloader must be called before other goroutines use c, which must come from [Load].
func NewReloader(c *Config) *Reloader {
	r := &Reloader{started: *c, live: &atomic.Pointer[Config]{}}
	r.live.Store(&r.started)
	c.live = r.live
	return r
}

// Reload reads the file again, and puts its rules and the other reloadedKeys in force. It returns the keys that
// differ from what the server started with, and so need a restart. After an error nothing has changed.
func (r *Reloader) Reload() (needRestart []string, err error) {
	fresh, err := Load(r.started.source.path)
	if err != nil {
		return nil, err
	}
	next := r.started
	next.source = fresh.source
	next.index = fresh.index
	needRestart = takeReloaded("", reflect.ValueOf(&next).Elem(), reflect.ValueOf(fresh).Elem())

	if next.Store.deletesAtOnce() {
		return nil, next.Blame("store.after_expiry",
			errors.New(`is "delete" until a restart, so with a lifetime of zero no link would work: restart the server`))
	}
	r.live.Store(&next)
	return needRestart, nil
}

// takeReloaded copies the reloadedKeys of a table from fresh to next, and returns its other keys that differ.
func takeReloaded(table string, next, fresh reflect.Value) (differing []string) {
	fields := fieldsByKey(next.Type())
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		key := joinKey(table, name)
		running := next.FieldByIndex(fields[name].Index)
		written := fresh.FieldByIndex(fields[name].Index)
		switch {
		case slices.Contains(reloadedKeys, key):
			running.Set(written)
		case isSection(running.Type()):
			differing = append(differing, takeReloaded(key, running, written)...)
		case !reflect.DeepEqual(running.Interface(), written.Interface()):
			differing = append(differing, key)
		}
	}
	return differing
}
