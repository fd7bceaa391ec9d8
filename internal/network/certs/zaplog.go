package certs

import (
	"context"
	"log/slog"

	"go.uber.org/zap/zapcore"
)

// slogCore is a [zapcore.Core] that writes to our log. certmagic can only log through zap.
type slogCore struct {
	log *slog.Logger
}

func (slogCore) Enabled(level zapcore.Level) bool {
	return level >= zapcore.InfoLevel
}

func (c slogCore) Check(entry zapcore.Entry, checked *zapcore.CheckedEntry) *zapcore.CheckedEntry {
	if !c.Enabled(entry.Level) {
		return checked
	}
	return checked.AddCore(entry, c)
}

func (c slogCore) With(fields []zapcore.Field) zapcore.Core {
	return slogCore{log: withFields(c.log, fields)}
}

func (c slogCore) Write(entry zapcore.Entry, fields []zapcore.Field) error {
	// Both count from zero for "info", but zap's levels are one apart and slog's are four apart.
	level := slog.Level(4 * min(entry.Level, zapcore.ErrorLevel))
	withFields(c.log, fields).Log(context.Background(), level, entry.Message)
	return nil
}

func (slogCore) Sync() error {
	return nil
}

func withFields(log *slog.Logger, fields []zapcore.Field) *slog.Logger {
	values := zapcore.NewMapObjectEncoder()
	for _, field := range fields {
		field.AddTo(values)
	}
	for key, value := range values.Fields {
		log = log.With(key, value)
	}
	return log
}
