"""`eacsuite review`."""

from bids_app.cli.parser import Parser, absolute
from bids_app.errors import ExitCode


def review(arguments: list[str]) -> int:
    parser = Parser("eacsuite review", "Serve the reports and review pages on this computer, and save reviews.")
    parser.add_argument("bids_dir", type=absolute, help="the BIDS dataset, for its videos; never written to")
    parser.add_argument("output_dir", type=absolute, help="the derivatives; only its review/ is written to")
    parser.add_argument("--port", type=int, default=0, metavar="N", help="on 127.0.0.1 (default: any that is free)")
    parser.add_argument("-v", "--verbose", action="store_true", help="show tracebacks")
    args = parser.parse_args(arguments)
    if not 0 <= args.port < 2**16:
        parser.error("--port must be from 0 to 65535")
    from bids_app.steps.review.server import serve

    serve(args.bids_dir, args.output_dir, args.port)
    return ExitCode.OK
