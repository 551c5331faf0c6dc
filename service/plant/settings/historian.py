"""The [historian] table: Softgauge's own OPC UA server. Without the table there is none."""

from typing import Literal, Self

from pydantic import Field, model_validator

from service.plant.settings.fields import Secret, Section


class HistorianSettings(Section):
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=4841, ge=1, le=65535, strict=True)
    security: Literal["encrypt", "sign", "none"] = "encrypt"
    certificates: str = "certificates/historian"  # the folder of its own certificate and of trusted clients'
    users: dict[str, Secret] = Field(default_factory=dict)  # each with its password
    user_certificates: tuple[str, ...] = ()  # files; a user logs in with the key of one

    @model_validator(mode="after")
    def _logins_need_security(self) -> Self:
        if self.security == "none" and (self.users or self.user_certificates):
            raise ValueError('a login is not safe with security = "none"; remove either that or the users')
        return self
