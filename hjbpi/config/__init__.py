"""What users type: the YAML reader, expressions, and the checked `Config`."""

from hjbpi.config.loading import as_config, load_config, parse_config
from hjbpi.config.model import Config, json_schema

__all__ = ["Config", "as_config", "json_schema", "load_config", "parse_config"]
