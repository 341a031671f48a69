"""A token's expiry, as people give it: a date counts until that day ends."""

import re
from datetime import datetime, timedelta
from typing import Annotated

from pydantic import ValidatorFunctionWrapHandler, WrapValidator

from classcharge.csms.views.shapes import GivenTime


def _until_the_day_ends(given: object, read: ValidatorFunctionWrapHandler) -> datetime:
    moment: datetime = read(given)
    return moment + timedelta(1) if isinstance(given, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", given) else moment


GivenExpiry = Annotated[GivenTime, WrapValidator(_until_the_day_ends)]
