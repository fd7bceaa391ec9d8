package doctor

import (
	"context"
	"errors"

	"cmmail/internal/app/config"
	"cmmail/internal/media/clamd"
	"cmmail/internal/text/units"
)

const clamdLimitLines = `"StreamMaxLength 2000M", "MaxFileSize 2000M" and "MaxScanSize 1990M"`

func checkClamd(ctx context.Context, cfg *config.Config) []finding {
	if cfg.Scan.Clamd == "" {
		return nil
	}
	limits, err := clamd.New(cfg.Scan.Clamd).Limits(ctx)
	if clamd.ReasonOf(err) == clamd.NotSetUp {
		return []finding{
			fail("clamd at %s does not show what it reads, so uploads, replies and board posts are refused",
				cfg.Scan.Clamd).
				withFix(`set "AlertExceedsMax yes" and "ScanArchive yes" in clamd.conf, and restart clamd`),
		}
	}
	if refused, ok := errors.AsType[*clamd.Error](err); ok && refused.Cause != nil {
		err = refused.Cause
	}
	if err != nil {
		return []finding{
			fail("clamd at %s does not scan, so uploads, replies and board posts are refused: %v", cfg.Scan.Clamd, err).
				withFix("start clamd, and see that scan.clamd is its LocalSocket or TCPSocket and that this user may use it"),
		}
	}
	return judgeClamd(cfg.Scan.Clamd, limits, int64(cfg.SMTP.MaxSize))
}

func judgeClamd(address string, limits clamd.Limits, maxSize int64) []finding {
	if limits.Kind == clamd.Compatible {
		return []finding{
			note("the scanner at %s answers, but is not ClamAV's own clamd, so its limits cannot be tested", address).
				withFix("see that it answers with an error, and not with OK, for a file that it does not scan in full"),
		}
	}

	findings := []finding{pass("clamd at %s scans files, of at most about %s", address, units.Size(limits.Size))}
	// The settings that are advised come within a twentieth of the most that clamd can scan.
	if limits.Size < min(maxSize, clamd.MaxSize-clamd.MaxSize/20) {
		findings = append(findings,
			note("larger uploads are refused because of clamd's %s, though smtp.max_size is %s",
				limits.Setting, units.Limit(maxSize)).
				withFix("set %s in clamd.conf, and restart clamd", clamdLimitLines))
	}
	if limits.Kind == clamd.Silent {
		findings = append(findings,
			note("clamd does not say what it skips, so archives that cmmail cannot measure, such as 7-Zip, are refused").
				withFix(`set "AlertExceedsMax yes" in clamd.conf, and restart clamd`))
	}
	return findings
}
